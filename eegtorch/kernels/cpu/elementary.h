// The logarithm and the arc tangent of float64 vectors, from one series:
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
