// A Butterworth filter as second-order sections, and their derivatives in the cut-offs.
//
// With s = (z - 1) / (z + 1), a section is gain (n2 s^2 + n1 s + n0) / (s^2 + d1 s + d0). It runs
// as
//
//   t = x - q,   y = d t + m1 p + m2 q,   p' = p - a p + t,   q' = q + b p'.
//
// The damping a and the squared frequency b are small numbers for a low cut-off, so float32 holds
// them to full precision, where a biquad's coefficients would cancel. A section above half of
// Nyquist is mirrored (z to -z, which negates p' and q') for the same reason. Real and coinciding
// poles need no care.
#pragma once

#include <array>
#include <complex>

#include "simd.h"

enum Kind { kLowpass, kHighpass, kBandpass, kBandstop };

template <class Number>
struct Analogue {
  Number gain, n2, n1, n0, d1, d0;
};

// The sections for pre-warped cut-offs. `Number` is complex only to carry a derivative.
template <class Number>
std::vector<Analogue<Number>> analogue(Number low, Number high, int order, Kind kind) {
  std::vector<Analogue<Number>> sections;
  sections.reserve(order);
  const Number cut = kind == kLowpass ? high : low, width = high - low, square = low * high;
  const auto add = [&](Kind shape, Number gain, Number d1, Number d0) {
    if (shape == kLowpass) sections.push_back({gain, 0, 0, 1, d1, d0});
    if (shape == kHighpass) sections.push_back({1, 1, 0, 0, d1, d0});
    if (shape == kBandpass) sections.push_back({gain, 0, 1, 0, d1, d0});
    if (shape == kBandstop) sections.push_back({1, 1, 0, square, d1, d0});
  };
  if (order % 2) {  // the real pole; alone, it gets a second one at z = 0, which a zero cancels
    if (kind == kLowpass) sections.push_back({cut, 0, 1, 1, cut + 1.0, cut});
    if (kind == kHighpass) sections.push_back({1, 1, 1, 0, cut + 1.0, cut});
    if (kind >= kBandpass) add(kind, width, width, square);
  }
  for (int k = 0, pairs = order / 2; k < pairs; ++k) {
    // Sharp and blunt pairs take turns, so that no part of the cascade has a large gain.
    const double angle = kPi * (2 * (k % 2 ? pairs - 1 - k / 2 : k / 2) + 1) / (2 * order);
    const double damping = 2 * std::sin(angle);
    if (kind < kBandpass) {
      add(kind, cut * cut, damping * cut, cut * cut);
      continue;
    }
    // A pair of the prototype becomes two, at the centre times and over r, with w = (r - 1 / r)^2.
    const Number relative = width * width / square, linear = 4.0 - relative;
    const Number constant = relative * (4 - damping * damping);
    const Number radical = std::sqrt(linear * linear + 4.0 * constant);
    const Number w =
        std::real(linear) > 0 ? 2.0 * constant / (radical + linear) : (radical - linear) / 2.0;
    const Number r = (std::sqrt(w) + std::sqrt(w + 4.0)) / 2.0;
    const Number d1 = damping * width / std::sqrt(w + 4.0);
    add(kind == kBandpass ? kHighpass : kind, 1, d1 / r, square / (r * r));
    add(kind == kBandpass ? kLowpass : kind, width * width, d1 * r, square * r * r);
  }
  return sections;
}

struct Section {
  double a, b, d, m1, m2;
  bool mirrored;

  explicit Section(Analogue<double> s) : mirrored(s.d0 > 1) {
    double d2 = 1;
    if (mirrored) std::swap(s.n2, s.n0), std::swap(d2, s.d0);
    const double total = d2 + s.d1 + s.d0;
    a = 2 * s.d1 / total, b = 4 * s.d0 / total, d = s.gain * (s.n2 + s.n1 + s.n0) / total;
    m1 = 2 * s.gain * s.n1 / total - d * a, m2 = s.gain * s.n0 / s.d0;
  }
};

struct Design {
  std::vector<Section> sections;
  // For each cut-off, the derivative of the filter H is H times the sum of these sections, which
  // have the same poles ...
  std::vector<Section> slopes[2];
  // ... and for a band-stop, whose zeros move, also this multiple of the cascade `without_zero`.
  double zero_slope[2] = {};
  std::vector<Section> without_zero;

  // `edges` are the two cut-offs, as fractions of the sampling rate.
  Design(const double* edges, int order, Kind kind, bool with_slopes) {
    const double low = kind == kLowpass ? 0 : std::tan(kPi * edges[0]);
    const double high = kind == kHighpass ? 0 : std::tan(kPi * edges[1]);
    auto plain = analogue(low, high, order, kind);
    sections = std::vector<Section>(plain.begin(), plain.end());
    if (!with_slopes) return;
    for (int edge = 0; edge < 2; ++edge) {
      // A step along the imaginary axis gives a derivative with no cancellation.
      const double step = 1e-40, warp = kPi * (1 + (edge ? high * high : low * low));
      const auto moved = analogue<std::complex<double>>(
          {low, edge ? 0 : step * warp}, {high, edge ? step * warp : 0}, order, kind);
      for (const auto& s : moved) {
        const double rise = s.gain.imag() / s.gain.real(), d1 = s.d1.real(), d0 = s.d0.real();
        slopes[edge].emplace_back(Analogue<double>{1 / step, rise, rise * d1 - s.d1.imag(),
                                                   rise * d0 - s.d0.imag(), d1, d0});
      }
      zero_slope[edge] = moved.size() * moved.back().n0.imag() / step;
    }
    plain.back().n2 = 0, plain.back().n0 = 1;
    without_zero = sections, without_zero.back() = Section(plain.back());
  }
};
