// A few numbers that describe each short row, with a row in each lane.
#include "entry.h"
#include "fft.h"
#include "threads.h"

namespace {

// The largest of `count` magnitudes, or 1 if all are 0.
template <class T>
Vec<T> peak(const Vec<T>* magnitudes, Index count) {
  Vec<T> most = {};
  for (Index t = 0; t < count; ++t) most = larger(magnitudes[t], most);
  return most > 0 ? most : splat(T(1));
}

// Leaves the Fourier transform of each centred and tapered row in z.
template <class T>
void transform(Rows<const T> x, In<T> taper, const Fft<T>& fft, Vec<T>* row, Complex<Vec<T>>* z) {
  using V = Vec<T>;
  const Index n = taper.size[0];
  to_lanes(x, n, row);
  V total = {};
  for (Index t = 0; t < n; ++t) total += row[t] - row[0];  // a constant gives exactly 0
  const V first = row[0], mean = total / T(n);
  for (Index t = 0; t < n; ++t) z[t] = {(row[t] - first - mean) * taper.data[t], V{}};
  fft.forward(z);
}

// Leaves its periodogram at the start of `row`.
template <class T>
void periodogram(Rows<const T> x, In<T> taper, const Fft<T>& fft, Vec<T>* row, Complex<Vec<T>>* z) {
  transform(x, taper, fft, row, z);
  for (Index k = 0; k <= fft.n / 2; ++k) {
    const Complex<Vec<T>> term = z[fft.place[k]];
    row[k] = term.re * term.re + term.im * term.im;
  }
}

// With P the periodogram of the centred and tapered row, and g a band's gains: the sum of P g, and
// with `concentration` also the root of the sum of (P g)^2. gains: (frequency, band).
template <class T>
void band_powers(In<T> x, In<T> taper, In<T> gains, bool concentration, Out<T> y) {
  using V = Vec<T>;
  const Index n = x.size[1], n_terms = gains.size[0], n_bands = gains.size[1];
  const auto fft = Fft<T>::of(n);
  const double cost = 1.0 * kWidth<T> * n * (30 + n_bands);
  parallel(ceil_div(x.size[0], kWidth<T>), cost, 3.0 * n * VECTOR_BYTES, [&](Tasks& tasks) {
    std::vector<V> row(n), found(2 * n_bands);
    std::vector<Complex<V>> z(n);
    for (Index task; tasks.next(task);) {
      periodogram(x.rows(task * kWidth<T>), taper, *fft, row.data(), z.data());
      const V size = peak<T>(row.data(), n_terms);
      std::fill(found.begin(), found.end(), V{});
      for (Index k = 0; k < n_terms; ++k) {
        const V term = row[k], share = term / size, square = share * share;
        for (Index band = 0; band < n_bands; ++band) {
          const T gain = gains.at(k)[band];
          found[band] += term * gain, found[n_bands + band] += square * (gain * gain);
        }
      }
      for (Index band = n_bands; band < 2 * n_bands; ++band) found[band] = size * root(found[band]);
      from_lanes(y.rows(task * kWidth<T>), (1 + concentration) * n_bands, found.data());
    }
  });
}

// Each item of `of_gains` gets the gradient from a fixed share of the rows.
template <class T>
void band_powers_backward(In<T> grad, In<T> x, In<T> taper, In<T> gains, bool concentration,
                          Out<T> of_gains) {
  using V = Vec<T>;
  const Index n = x.size[1], n_terms = gains.size[0], n_bands = gains.size[1];
  const Index n_tiles = ceil_div(x.size[0], kWidth<T>), n_shares = of_gains.size[0];
  const auto fft = Fft<T>::of(n);
  const double cost = 1.0 * kWidth<T> * n * (30 + 2 * n_bands) * ceil_div(n_tiles, n_shares);
  parallel(n_shares, cost, (3.0 + n_bands) * n * VECTOR_BYTES, [&](Tasks& tasks) {
    std::vector<V> row(n), squares(n_terms), slopes(2 * n_bands), sums(n_bands * n_terms);
    std::vector<Complex<V>> z(n);
    for (Index share; tasks.next(share);) {
      std::fill(sums.begin(), sums.end(), V{});
      for (Index tile = share; tile < n_tiles; tile += n_shares) {
        periodogram(x.rows(tile * kWidth<T>), taper, *fft, row.data(), z.data());
        to_lanes(grad.rows(tile * kWidth<T>), grad.size[1], slopes.data());
        const V size = peak<T>(row.data(), n_terms);
        for (Index k = 0; k < n_terms; ++k) squares[k] = (row[k] / size) * (row[k] / size);
        for (Index band = 0; band < n_bands; ++band) {
          V total = {};
          for (Index k = 0; concentration && k < n_terms; ++k)
            total += squares[k] * (gains.at(k)[band] * gains.at(k)[band]);
          const V second = total > 0 ? slopes[n_bands + band] * size / root(total) : V{};
          for (Index k = 0; k < n_terms; ++k)
            sums[band * n_terms + k] +=
                slopes[band] * row[k] + second * (squares[k] * gains.at(k)[band]);
        }
      }
      for (Index k = 0; k < n_terms; ++k)
        for (Index band = 0; band < n_bands; ++band)
          of_gains.at(share, k)[band] = sum(sums[band * n_terms + k]);
    }
  });
}

// x: (item, segment, channel, time). y: (item, frequency, channel, segment * 2), the real and
// imaginary parts of the terms from `first` on, laid out for the products over the segments.
template <class T>
void fourier_terms(In<T> x, In<T> taper, Index first, Index count, Out<T> y) {
  const Index n = x.size[3], n_tiles = ceil_div(x.size[1], kWidth<T>), n_channels = x.size[2];
  const auto fft = Fft<T>::of(n);
  const double cost = 30.0 * kWidth<T> * n, scratch = 3.0 * n * VECTOR_BYTES;
  parallel(x.size[0] * n_channels * n_tiles, cost, scratch, [&](Tasks& tasks) {
    std::vector<Vec<T>> row(n);
    std::vector<Complex<Vec<T>>> z(n);
    for (Index task; tasks.next(task);) {
      const Index item = task / n_tiles / n_channels, channel = task / n_tiles % n_channels;
      const Index segment = task % n_tiles * kWidth<T>, left = x.size[1] - segment;
      transform<T>({x.at(item, segment, channel), x.stride[1], left}, taper, *fft, row.data(),
                   z.data());
      for (Index k = 0; k < count; ++k) {
        const auto [re, im] = z[fft->place[first + k]];
        const Vec<T> pairs[] = {shuffle<Zip<kWidth<T>, 0>>(re, im),
                                shuffle<Zip<kWidth<T>, 1>>(re, im)};
        std::memcpy(y.at(item, k, channel) + 2 * segment, pairs,
                    2 * sizeof(T) * std::min<Index>(left, kWidth<T>));
      }
    }
  });
}

// The power means of order 1, 2 and 4 of the magnitudes in each part. y: (row, order * part).
template <class T>
void power_means(In<T> x, In<Index> sizes, Out<T> y) {
  using V = Vec<T>;
  const Index n = x.size[1], n_parts = sizes.size[0];
  const double cost = 12.0 * kWidth<T> * n;
  parallel(ceil_div(x.size[0], kWidth<T>), cost, 1.0 * n * VECTOR_BYTES, [&](Tasks& tasks) {
    std::vector<V> row(n), found(3 * n_parts);
    for (Index task; tasks.next(task);) {
      to_lanes(x.rows(task * kWidth<T>), n, row.data());
      for (V& v : row) v = magnitude(v);
      const V size = peak<T>(row.data(), n);
      const V* part = row.data();
      V spoilt = {};  // a NaN in any part spoils all
      for (Index k = 0; k < n_parts; part += sizes.data[k++]) {
        const Index count = sizes.data[k];
        V first = {}, second = {}, fourth = {};
        for (Index t = 0; t < count; ++t) {
          const V share = part[t] / size, square = share * share;
          first += share, second += square, fourth += square * square;
        }
        found[k] = first / T(count), found[n_parts + k] = root(second / T(count));
        found[2 * n_parts + k] = root(root(fourth / T(count))), spoilt += 0 * first;
      }
      for (V& v : found) v = v * size + spoilt;
      from_lanes(y.rows(task * kWidth<T>), 3 * n_parts, found.data());
    }
  });
}

}  // namespace

KERNEL(band_powers)
KERNEL(band_powers_backward)
KERNEL(fourier_terms)
KERNEL(power_means)
