// Circular convolution with a bank, given by its spectra H: FIR filters, wavelets and Hilbert's.
//
//   z[t] = sum_k X[k] H[k] exp(2 pi i k t decim / n),   y = z or Re z, or the square of its size
//
// Each lane holds one row. Two real rows in one complex one would be as quick, but a NaN or a large
// value in either would spoil the other. A real filter pairs a row's even and odd samples instead.
#include "entry.h"
#include "fft.h"
#include "threads.h"

namespace {

constexpr Index kParts = 16;  // of the rows, each with its own sum for the spectra's gradient

template <class T>
struct Bank {
  using Z = Complex<Vec<T>>;
  In<T> spectra;  // (band, frequency, 2). Of a real filter without decimation, up to Nyquist only.
  Index n, decim;
  bool real, power;

  bool halved() const { return real && decim == 1; }
  Index n_bands() const { return spectra.size[0]; }
  double cost() const { return 4.0 * kWidth<T> * n * std::log2(n + 1) * (n_bands() + 1); }
  std::complex<double> gain(Index band, Index k) const {
    const bool mirrored = halved() && 2 * k > n, own_mirror = halved() && 2 * k % n == 0;
    const T* h = spectra.at(band, mirrored ? n - k : k);
    return {h[0], own_mirror ? 0 : mirrored ? -h[1] : h[1]};
  }
};

template <class T>
Complex<T> rounded(std::complex<double> z) {
  return {T(z.real()), T(z.imag())};
}

// With Z the half-length transform of the samples in pairs, that of the result in pairs is
// A[k] Z[k] + B[k] conj Z[n / 2 - k].
template <class T>
void convolve_in_pairs(In<T> x, const Bank<T>& bank, Out<T> y) {
  using Z = typename Bank<T>::Z;
  const Index half = bank.n / 2, length = x.size[1], n_bands = bank.n_bands();
  const auto fft = Fft<T>::of(half);
  std::vector<Complex<T>> a(n_bands * half), b(a.size());
  for (Index k = 0; k < half; ++k) {
    const auto u = std::polar(1.0, kPi / 2 - kPi * k / half), v = -std::conj(u);
    for (Index band = 0; band < n_bands; ++band) {
      const auto low = bank.gain(band, k) * (1.0 + v), high = bank.gain(band, k + half) * (1.0 - v);
      a[band * half + k] = rounded<T>((low * (1.0 - u) + high * (1.0 + u)) / 2.0);
      b[band * half + k] = rounded<T>((low * (1.0 + u) + high * (1.0 - u)) / 2.0);
    }
  }
  parallel(ceil_div(x.size[0], kWidth<T>), bank.cost() / 2, bank.n * sizeof(Z), [&](Tasks& tasks) {
    std::vector<Z> terms(half), other(n_bands > 1 ? half : 0);
    Z* const z = n_bands > 1 ? other.data() : terms.data();
    auto *const in = reinterpret_cast<Vec<T>*>(terms.data()), *const out =
                                                                  reinterpret_cast<Vec<T>*>(z);
    for (Index task; tasks.next(task);) {
      to_lanes(x.rows(task * kWidth<T>), length, in);
      std::fill(in + length, in + bank.n, Vec<T>{});
      fft->forward(terms.data());
      // The inverse fetches the next rows, a vector's worth with each place it begins and ends.
      const auto fetch = [next = x.rows((task + 1) * kWidth<T>).data](Index k) {
        __builtin_prefetch(reinterpret_cast<void*>(std::uintptr_t(next) + k * VECTOR_BYTES));
      };
      const typename Fft<T>::Plain plain;
      const auto get = [=](const Z* place) { return fetch(place - z), plain(place); };
      const auto put = [=](Z* place, Z value) { fetch(half + (place - z)), plain(place, value); };
      for (Index band = 0; band < n_bands; ++band) {
        const Complex<T>*const own = &a[band * half], *const crossed = &b[band * half];
        for (Index k = 0; 2 * k <= half; ++k) {
          const Index m = k ? half - k : 0, here = fft->place[k], there = fft->place[m];
          const Z p = {terms[here].re, terms[here].im}, q = {terms[there].re, terms[there].im};
          const Z first = p * own[k] + q.conj() * crossed[k];
          const Z second = q * own[m] + p.conj() * crossed[m];
          z[here].re = first.re, z[here].im = first.im;
          z[there].re = second.re, z[there].im = second.im;
        }
        fft->inverse(z, get, put);
        for (Index t = 0; bank.power && t < y.size[2]; ++t) out[t] *= out[t];
        from_lanes(y.rows(task * kWidth<T>, band), y.size[2], out);
      }
    }
  });
}

// The steps of the general case. Decimation in time is folding in frequency.
template <class T>
struct Transform : Bank<T> {
  using Z = typename Bank<T>::Z;
  using Bank<T>::n, Bank<T>::decim;
  std::shared_ptr<const Fft<T>> whole = Fft<T>::of(n, decim), folded = Fft<T>::of(n / decim);
  std::vector<Complex<T>> gains;  // in the transform's order

  explicit Transform(const Bank<T>& bank) : Bank<T>(bank), gains(bank.n_bands() * n) {
    for (Index band = 0; band < bank.n_bands(); ++band)
      for (Index k = 0; k < n; ++k)
        gains[band * n + whole->place[k]] = rounded<T>(bank.gain(band, k));
  }

  void analyse(Rows<const T> rows, Index length, std::vector<Z>& terms) const {
    std::fill(terms.begin(), terms.end(), Z{});
    to_lanes(rows, length, &terms[0].re, 2);
    whole->forward(terms.data());
  }

  template <class Put = typename Fft<T>::Plain>
  void synthesise(const Z* terms, Index band, Z* z, Put put = {}) const {
    const Complex<T>* const h = &gains[band * n];
    const auto product = [=](const Z* place) { return terms[place - z] * h[place - z]; };
    if (decim == 1) return whole->inverse(z, product, put);
    const Index count = folded->n, step = decim;
    for (Index j = 0; j < count; ++j) {
      Z total = terms[j * step] * h[j * step];
      for (Index k = j * step + 1; k < (j + 1) * step; ++k) total = total + terms[k] * h[k];
      z[j].re = total.re, z[j].im = total.im;
    }
    folded->inverse(z, {}, put);
  }
};

// x: (row, time). y: (row, band, time), with real and imaginary parts in turn if it is complex.
template <class T>
void convolution(In<T> x, In<T> spectra, Index n, Index, Index decim, bool real, bool power,
                 Out<T> y) {
  using Z = typename Bank<T>::Z;
  const Bank<T> bank = {spectra, n, decim, real, power};
  if (bank.halved()) return convolve_in_pairs(x, bank, y);
  const Transform<T> transform(bank);
  parallel(ceil_div(x.size[0], kWidth<T>), bank.cost(), 2 * n * sizeof(Z), [&](Tasks& tasks) {
    std::vector<Z> terms(n), z(n / decim);
    for (Index task; tasks.next(task);) {
      transform.analyse(x.rows(task * kWidth<T>), x.size[1], terms);
      for (Index band = 0; band < bank.n_bands(); ++band) {
        const Rows<T> rows = y.rows(task * kWidth<T>, band);
        if (power && !real) {
          const auto squared = [](Z* place, Z v) { place->re = v.re * v.re + v.im * v.im; };
          transform.synthesise(terms.data(), band, z.data(), squared);
          from_lanes(rows, y.size[2], &z[0].re, 2);
          continue;
        }
        transform.synthesise(terms.data(), band, z.data());
        for (Index t = 0; power && t < y.size[2]; ++t) z[t].re *= z[t].re;
        from_lanes(rows, y.size[2], &z[0].re, real ? 2 : 1);
      }
    }
  });
}

// With G the transform of dz:  dH = sum over rows of conj(X) G,  dX = sum over bands of conj(H) G.
// x is read only for a power, or for the spectra's gradient.
template <class T>
void convolution_backward(In<T> grad, In<T> x, In<T> spectra, Index n, Index, Index decim,
                          bool real, bool power, bool to_x, bool to_spectra, Out<T> of_x,
                          Out<T> of_spectra) {
  using Z = typename Bank<T>::Z;
  const Transform<T> bank({spectra, n, decim, real, power});
  const Index n_groups = ceil_div(grad.size[0], kWidth<T>), size = bank.n_bands() * n;
  const Index n_parts = to_spectra ? std::min(kParts, n_groups) : n_groups;
  std::vector<Complex<T>> sums(to_spectra ? n_parts * size : 0);
  parallel(n_parts, 2 * bank.cost() * n_groups / (n_parts + 1), 4 * n * sizeof(Z),
           [&](Tasks& tasks) {
             std::vector<Z> terms(n), back(n), z(n / decim), g(n / decim);
             for (Index part; tasks.next(part);)
               for (Index group = part; group < n_groups; group += n_parts) {
                 const Index row = group * kWidth<T>;
                 if (power || to_spectra) bank.analyse(x.rows(row), x.size[1], terms);
                 std::fill(back.begin(), back.end(), Z{});
                 for (Index band = 0; band < bank.n_bands(); ++band) {
                   std::fill(g.begin(), g.end(), Z{});
                   to_lanes(grad.rows(row, band), grad.size[2], &g[0].re, real || power ? 2 : 1);
                   if (power) bank.synthesise(terms.data(), band, z.data());
                   for (Index t = 0; power && t < grad.size[2]; ++t)
                     g[t] = Z{z[t].re, real ? Vec<T>{} : z[t].im}.times(2 * g[t].re);
                   bank.folded->forward(g.data());
                   for (Index j = 0, k = 0; j < bank.folded->n; ++j)
                     for (Index end = k + decim; k < end; ++k) {
                       if (to_x) back[k] = back[k] + g[j] * bank.gains[band * n + k].conj();
                       if (!to_spectra) continue;
                       const Z product = g[j] * terms[k].conj();
                       Complex<T>& total = sums[part * size + band * n + k];
                       total.re += sum(product.re), total.im += sum(product.im);
                     }
                 }
                 if (!to_x) continue;
                 bank.whole->inverse(back.data());
                 from_lanes(of_x.rows(row), of_x.size[1], &back[0].re, 2);
               }
           });
  if (!to_spectra) return;
  std::fill_n(of_spectra.data, bank.n_bands() * of_spectra.stride[0], T(0));
  for (Index band = 0; band < bank.n_bands(); ++band)
    for (Index k = 0; k < n; ++k) {
      const bool mirrored = bank.halved() && 2 * k > n;
      T* const h = of_spectra.at(band, mirrored ? n - k : k);
      for (Index part = 0; part < n_parts; ++part) {
        const auto [re, im] = sums[part * size + band * n + bank.whole->place[k]];
        h[0] += re, h[1] += mirrored ? -im : im;
      }
    }
}

}  // namespace

KERNEL(convolution)
KERNEL(convolution_backward)
