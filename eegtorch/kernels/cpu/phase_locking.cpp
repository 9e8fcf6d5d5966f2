// The phase-locking value of all pairs of channels. With u = c + i s the unit phasors of z:
//
//   PLV = |M| / n,   M = u u*,   du = (dPLV + dPLV') M / (n |M|) u
//
// M takes one and a half real products: Re M = (c + s)(c + s)' - s c' - c s', Im M = s c' - c s'.
#include "entry.h"
#include "products.h"
#include "threads.h"

namespace {

constexpr Index kStretch = 96;

template <class T>
std::pair<T, T> extremes(const T* x, Index length) {
  Vec<T> least = splat(x[0]), most = least;
  for (Index t = 0; length >= kWidth<T> && t < length; t += kWidth<T>) {
    const Vec<T> v = load(x + std::min(t, length - kWidth<T>));
    least = v < least ? v : least, most = larger(v, most);
  }
  std::pair<T, T> found = {x[0], x[0]};
  for (Index k = 0; k < std::min<Index>(length, kWidth<T>); ++k)
    found = {std::min({found.first, least[k], x[k]}), std::max({found.second, most[k], x[k]})};
  return found;
}

template <class T>
struct Locking {
  using V = Vec<T>;
  In<T> real, imag;  // (item, channel, time)
  bool analytic;     // given as such; otherwise `imag` is the Hilbert transform of `real`
  Index n = real.size[1], length = real.size[2], n_vectors = ceil_div(n, kWidth<T>);
  Matrix<T> gain{1, n}, c{kStretch, n}, s{kStretch, n}, both{kStretch, n}, scale{kStretch, n};
  Matrix<T> re{n, n}, im{n, n}, cross{n, n};

  // The phasors of one stretch, (time, channel).
  void phasors(Index item, Index first, Index count) {
    transpose_into<T>({real.at(item) + first, real.stride[1], n}, count, c);
    transpose_into<T>({imag.at(item) + first, imag.stride[1], n}, count, s);
    for (Index t = 0; t < count; ++t)
      for (Index k = 0; k < n_vectors; ++k) {
        // Rows now peak near 1, so the floor lies below their rounding whatever their unit.
        const V a = c.row(t)[k] * gain.row(0)[k], b = s.row(t)[k] * gain.row(0)[k];
        const V inverse = 1 / root(kEps<T> * kEps<T> * kEps<T> + a * a + b * b);
        c.row(t)[k] = a * inverse, s.row(t)[k] = b * inverse;
        both.row(t)[k] = (a + b) * inverse, scale.row(t)[k] = inverse;
      }
  }

  // Sets M. A flat channel has no phase, and gets a gain of 0.
  void measure(Index item) {
    for (Index i = 0; i < n; ++i) {
      const auto [least, most] = extremes(real.at(item, i), length);
      const auto [low, high] = analytic ? extremes(imag.at(item, i), length) : std::pair<T, T>{};
      const T across = std::max(high, -low), size = std::max({most, -least, across});
      const bool flat = least == most && across <= 16 * kEps<T> * size && length > 1;
      gain[0][i] = flat || size == 0 ? 0 : 1 / size;
    }
    re.clear(), cross.clear();
    for (Index first = 0; first < length; first += kStretch) {
      const Index count = std::min(kStretch, length - first);
      phasors(item, first, count);
      multiply(transposed(both), both, count, re, kAddUpper);
      multiply(transposed(s), c, count, cross, kAdd);
    }
    for (Index i = 0; i < n; ++i)
      for (Index j = i; j < n; ++j) {
        re[j][i] = re[i][j] -= cross[i][j] + cross[j][i];
        im[i][j] = cross[i][j] - cross[j][i], im[j][i] = -im[i][j];
      }
  }
};

// y: (item, channel, channel).
template <class T>
void phase_locking(In<T> real, In<T> imag, bool analytic, Out<T> y) {
  const Index n = real.size[1], length = real.size[2];
  parallel(real.size[0], 2.0 * n * (n + 16) * length, 24.0 * n * n, [&](Tasks& tasks) {
    Locking<T> m = {real, imag, analytic};
    for (Index item; tasks.next(item);) {
      m.measure(item);
      for (Index i = 0; i < n; ++i) {
        const T *re = m.re[i], *im = m.im[i];
        T* const row = y.at(item, i);
        for (Index j = 0; j < n; ++j)
          row[j] = std::min(std::sqrt(re[j] * re[j] + im[j] * im[j]) / length, T(1));
      }
    }
  });
}

template <class T>
void phase_locking_backward(In<T> grad, In<T> real, In<T> imag, bool analytic, Out<T> of_real,
                            Out<T> of_imag) {
  const Index n = real.size[1], length = real.size[2];
  parallel(real.size[0], 6.0 * n * (n + 16) * length, 24.0 * n * n, [&](Tasks& tasks) {
    Locking<T> m = {real, imag, analytic};
    Matrix<T> of_c(kStretch, n), of_s(kStretch, n), &minus_im = m.cross;
    for (Index item; tasks.next(item);) {
      m.measure(item);
      for (Index i = 0; i < n; ++i)
        for (Index j = 0; j < n; ++j) {
          const T size = std::sqrt(m.re[i][j] * m.re[i][j] + m.im[i][j] * m.im[i][j]);
          const T pull = grad.at(item, i)[j] + grad.at(item, j)[i];
          const T weight = size == 0 || size > length ? 0 : pull / (size * length);
          m.re[i][j] *= weight, m.im[i][j] *= weight, minus_im[i][j] = -m.im[i][j];
        }
      for (Index first = 0; first < length; first += kStretch) {
        const Index count = of_c.n_rows = of_s.n_rows = std::min(kStretch, length - first);
        m.phasors(item, first, count);
        multiply(plain(m.c), m.re, n, of_c), multiply(plain(m.s), m.im, n, of_c, kAdd);
        multiply(plain(m.s), m.re, n, of_s), multiply(plain(m.c), minus_im, n, of_s, kAdd);
        for (Index k = 0; k < m.n_vectors; ++k) {
          for (Index t = 0; t < count; ++t) {  // only what turns a phasor counts
            Vec<T>&a = of_c.row(t)[k], &b = of_s.row(t)[k];
            const Vec<T> c = m.c.row(t)[k], s = m.s.row(t)[k], along = a * c + b * s;
            a = (a - along * c) * m.scale.row(t)[k] * m.gain.row(0)[k];
            b = (b - along * s) * m.scale.row(t)[k] * m.gain.row(0)[k];
          }
          const Index i = k * kWidth<T>;
          from_lanes<T>({of_real.at(item, i) + first, length, n - i}, count, of_c.row(0) + k,
                        m.n_vectors);
          from_lanes<T>({of_imag.at(item, i) + first, length, n - i}, count, of_s.row(0) + k,
                        m.n_vectors);
        }
      }
    }
  });
}

}  // namespace

KERNEL(phase_locking)
KERNEL(phase_locking_backward)
