// The discrete Fourier transform of any length, in place, with a signal in each lane.
//
// The forward transform leaves the frequencies in digit-reversed order and the inverse takes them
// so. A product of spectra does not mind the order, so nothing is ever sorted. Neither is scaled.
#pragma once

#include <complex>
#include <memory>

#include "simd.h"

template <class V>
struct Complex {
  V re, im;

  INLINE Complex operator+(Complex o) const { return {re + o.re, im + o.im}; }
  INLINE Complex operator-(Complex o) const { return {re - o.re, im - o.im}; }
  INLINE Complex conj() const { return {re, -im}; }
  template <class S>
  INLINE Complex operator*(Complex<S> o) const {
    return {re * o.re - im * o.im, re * o.im + im * o.re};
  }
  // Without a negation, so that a scalar is spread over the lanes straight from memory.
  template <class S>
  INLINE Complex times_conj(Complex<S> o) const {
    return {re * o.re + im * o.im, im * o.re - re * o.im};
  }
  template <class S>
  INLINE Complex times(S factor) const {
    return {re * factor, im * factor};
  }
};

template <class T>
class Fft {
 public:
  using Z = Complex<Vec<T>>;
  const Index n, fold;
  std::vector<Index> place;  // of each frequency

  // Frequencies that are n / fold apart end up side by side, in the order of Fft(n / fold, 1).
  Fft(Index n, Index fold) : n(n), fold(fold), place(n) {
    Index length = n;
    for (Index rest : {n / fold, fold})
      for (Index tried = 1; rest > 1; ++tried)
        for (const Index radix = tried == 1 ? 4 : tried; rest % radix == 0; rest /= radix) {
          Stage& stage = stages_.emplace_back(Stage{radix, length / radix, {}, {}});
          for (Index j = 0; j < stage.span; ++j)
            for (Index q = 1; q < radix; ++q) stage.twiddles.push_back(turn(j * q, length));
          for (Index q = 0; q < radix; ++q) stage.roots.push_back(turn(q, radix));
          length /= radix;
        }
    for (Index k = 0; k < n; ++k) {
      Index rest = k;
      for (const Stage& stage : stages_)
        place[k] += rest % stage.radix * stage.span, rest /= stage.radix;
    }
  }

  // The calling thread keeps its last few plans.
  static std::shared_ptr<const Fft> of(Index n, Index fold = 1) {
    thread_local std::vector<std::shared_ptr<const Fft>> kept;
    for (const auto& plan : kept)
      if (plan->n == n && plan->fold == fold) return plan;
    if (kept.size() == 8) kept.erase(kept.begin());
    return kept.emplace_back(std::make_shared<const Fft>(n, fold));
  }

  // A pass reads each place by get(place), and writes it by put(place, value).
  struct Plain {
    INLINE Z operator()(const Z* z) const { return {z->re, z->im}; }
    INLINE void operator()(Z* z, Z value) const { z->re = value.re, z->im = value.im; }
  };

  void forward(Z* z) const { descend<false>(z, n, 0, Plain(), Plain()); }

  // Only the first pass uses `get`, and the last `put`. Work done there needs no pass of its own.
  template <class Get = Plain, class Put = Plain>
  void inverse(Z* z, Get get = {}, Put put = {}) const {
    n == 1 ? put(z, get(z)) : descend<true>(z, n, 0, get, put);
  }

 private:
  struct Stage {
    Index radix, span;
    std::vector<Complex<T>> twiddles, roots;
  };
  std::vector<Stage> stages_;

  static Complex<T> turn(Index k, Index n) {
    return {T(std::cos(2 * kPi * k / n)), T(-std::sin(2 * kPi * k / n))};
  }

  // Depth first, until a block fits L1.
  template <bool Inverse, class Get, class Put>
  void descend(Z* z, Index length, size_t level, Get get, Put put) const {
    if (level == stages_.size()) return;
    const Stage& stage = stages_[level];
    const Index block = stage.span * sizeof(Z) > 4096 ? stage.span : length;
    if (!Inverse) pass<false>(stage, z, length, get, put);
    for (Index first = 0; first < length; first += block)
      descend<Inverse>(z + first, block, level + 1, get, Plain());
    if (Inverse && stage.span == 1) pass<true>(stage, z, length, get, put);
    if (Inverse && stage.span > 1) pass<true>(stage, z, length, Plain(), put);
  }

  template <bool Inverse, class Get, class Put>
  NOINLINE static void pass(const Stage& stage, Z* z, Index length, Get get, Put put) {
    if (stage.radix == 4) return butterflies<Inverse, 4>(stage, z, length, get, put);
    if (stage.radix == 2) return butterflies<Inverse, 2>(stage, z, length, get, put);
    if (stage.radix == 3) return butterflies<Inverse, 3>(stage, z, length, get, put);
    if (stage.radix == 5) return butterflies<Inverse, 5>(stage, z, length, get, put);
    const Index r = stage.radix, span = stage.span;  // any other prime, by the definition
    std::vector<Z> a(r);
    for (Z* block = z; block < z + length; block += r * span)
      for (Index j = 0; j < span; ++j) {
        const Complex<T>* w = &stage.twiddles[j * (r - 1)];
        for (Index q = 0; q < r; ++q) a[q] = get(block + j + q * span);
        for (Index q = 1; Inverse && q < r; ++q) a[q] = a[q].times_conj(w[q - 1]);
        for (Index q = 0; q < r; ++q) {
          Z total = a[0];
          for (Index p = 1, k = q; p < r; ++p, k += k + q < r ? q : q - r)
            total = total + a[p] * (Inverse ? stage.roots[k].conj() : stage.roots[k]);
          put(block + j + q * span, !Inverse && q ? total * w[q - 1] : total);
        }
      }
  }

  template <bool Inverse, int R, class Get, class Put>
  INLINE static void butterflies(const Stage& stage, Z* z, Index length, Get get, Put put) {
    const Index span = stage.span;
    const Complex<T>* const twiddles = stage.twiddles.data();
    for (Z* block = z; block < z + length; block += R * span) {
      butterfly<Inverse, R, false>(block, span, nullptr, get, put);
      for (Index j = 1; j < span; ++j)
        butterfly<Inverse, R, true>(block + j, span, twiddles + j * (R - 1), get, put);
    }
  }

  template <bool Inverse, int R, bool Twiddled, class Get, class Put>
  INLINE static void butterfly(Z* z, Index span, const Complex<T>* w, Get get, Put write) {
    Z a[R];
    const auto put = [&](int q, Z value) {
      if (Twiddled && !Inverse && q) value = value * w[q - 1];
      write(z + q * span, value);
    };
    const auto put_pair = [&](int q, Z even, Z odd) {  // even - i odd at q, and + at R - q
      put(Inverse ? R - q : q, {even.re + odd.im, even.im - odd.re});
      put(Inverse ? q : R - q, {even.re - odd.im, even.im + odd.re});
    };
    UNROLL for (int q = 0; q < R; ++q) {
      a[q] = get(z + q * span);
      if (Twiddled && Inverse && q) a[q] = a[q].times_conj(w[q - 1]);
    }
    if constexpr (R == 2) {
      put(0, a[0] + a[1]), put(1, a[0] - a[1]);
    } else if constexpr (R == 3) {
      put(0, a[0] + (a[1] + a[2]));
      put_pair(1, a[0] - (a[1] + a[2]).times(T(0.5)), (a[1] - a[2]).times(T(std::sqrt(0.75))));
    } else if constexpr (R == 4) {
      put(0, (a[0] + a[2]) + (a[1] + a[3])), put(2, (a[0] + a[2]) - (a[1] + a[3]));
      put_pair(1, a[0] - a[2], a[1] - a[3]);
    } else {
      const T c1 = std::cos(0.4 * kPi), c2 = std::cos(0.8 * kPi);
      const T s1 = std::sin(0.4 * kPi), s2 = std::sin(0.8 * kPi);
      const Z p1 = a[1] + a[4], p2 = a[2] + a[3], m1 = a[1] - a[4], m2 = a[2] - a[3];
      put(0, a[0] + p1 + p2);
      put_pair(1, a[0] + p1.times(c1) + p2.times(c2), m1.times(s1) + m2.times(s2));
      put_pair(2, a[0] + p1.times(c2) + p2.times(c1), m1.times(s2) - m2.times(s1));
    }
  }
};
