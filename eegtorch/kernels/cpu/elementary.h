// Elementary functions of vectors. The logarithm and the arc tangent come from one series:
// atanh(z) and atan(z) are z (1 + w / 3 + w^2 / 5 + ...) for w = z^2 and w = -z^2.
#pragma once

#include "simd.h"

template <int Terms>
INLINE Vec<double> odd_series(Vec<double> z, Vec<double> w) {
  Vec<double> even = {}, odd = {};  // two chains halve the latency
  UNROLL for (int k = Terms - 2; k >= 0; k -= 2) even = even * (w * w) + 1.0 / (2 * k + 1),
                                                 odd = odd * (w * w) + 1.0 / (2 * k + 3);
  return z * (even + w * odd);
}

// Of positive normal numbers.
INLINE Vec<double> logarithm(Vec<double> x) {
  using Bits = Vec<std::uint64_t>;
  const Bits two_to_52 = Bits(splat(0x1p52)), one = Bits(splat(1.0));
  const Bits biased = Bits(x * std::sqrt(2.0)) >> 52;
  const auto m = Vec<double>(Bits(x) - (biased << 52) + one);  // within a factor sqrt(2) of 1
  const Vec<double> exponent = Vec<double>(biased | two_to_52) - (0x1p52 + 1023),
                    z = (m - 1) / (m + 1);
  return exponent * std::log(2.0) + 2 * odd_series<10>(z, z * z);
}

// To within a few roundings of 1, through exp(2 x) = 2^n exp(r) and the series of exp(r).
template <class T>
INLINE Vec<T> hyperbolic_tangent(Vec<T> x) {
  constexpr int bits = std::numeric_limits<T>::digits - 1, terms = sizeof(T) == 4 ? 7 : 13;
  using Bits = Vec<std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>>;
  constexpr T whole = 1.5 * (Index(1) << bits), log_2 = 0.693147180559945309;
  x = 2 * (x > 20 ? splat<T>(20) : x < -20 ? splat<T>(-20) : x);
  const Vec<T> rounded = x * (1 / log_2) + whole, r = x - (rounded - whole) * log_2;
  Vec<T> series = splat<T>(1);
  UNROLL for (int k = terms; k > 0; --k) series = series * (r * (T(1) / k)) + 1;
  const auto power = Vec<T>((Bits(rounded) << bits) + Bits(splat<T>(1)));
  return 1 - 2 / (series * power + 1);
}

// atan2(y, x)
INLINE Vec<double> angle(Vec<double> y, Vec<double> x) {
  using V = Vec<double>;
  const auto steep = magnitude(y) > magnitude(x);
  const V small = magnitude(steep ? x : y), large = magnitude(steep ? y : x) + 1e-300;
  const auto halved = small > std::tan(kPi / 8) * large;
  const V z = (halved ? small - large : small) / (halved ? small + large : large);
  V result = odd_series<20>(z, -z * z) + (halved ? splat(kPi / 4) : V{});
  result = steep ? kPi / 2 - result : result;
  result = x < 0 ? kPi - result : result;
  return y < 0 ? -result : result;
}
