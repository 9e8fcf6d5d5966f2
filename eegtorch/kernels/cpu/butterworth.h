// Butterworth banks. With F the cascade run forward from rest, and B = F' the same run backward:
//
//   causal:      y = F x
//   zero phase:  f = F (e - e_first),   y = B (f - f_last) + H(0 Hz) (f_last + e_first)
//
// where e is x extended by odd reflection. That is SciPy's sosfiltfilt: taking the first input off
// equals starting in its steady state, and a DC offset then costs no precision.
#pragma once

#include "cascade.h"

struct Bank {
  std::vector<Design> designs;
  Kind kind;
  Index pad;  // 0 for a causal filter

  Bank(In<double> edges, Index order, Index kind, Index pad, bool with_slopes = true)
      : kind(Kind(kind)), pad(pad) {
    for (Index band = 0; band < edges.size[0]; ++band)
      designs.emplace_back(edges.at(band), order, this->kind, with_slopes);
  }
  bool passes_dc() const { return pad && (kind == kLowpass || kind == kBandstop); }
  double cost() const { return 14.0 * designs.size() * designs[0].sections.size(); }
};

// The steps of a filter and of its transpose, on buffers in either layout.
template <class T, class Layout>
struct Steps : Layout {
  using Value = typename Layout::Value;
  using Layout::at, Layout::Layout, Layout::length, Layout::pad, Layout::size;

  Value& last(Buffer<T>& x) const { return at(x, length + 2 * pad - 1); }

  // Reads e, and returns e_first; 0 for a causal filter.
  Value extend(const In<T>& x, Index row, Buffer<T>& e) const {
    this->read(x, row, 0, e);
    if (!pad) return {};
    const Index end = pad + length - 1;
    for (Index k = 1; k <= pad; ++k) {
      at(e, pad - k) = at(e, pad) + at(e, pad) - at(e, pad + k);
      at(e, end + k) = at(e, end) + at(e, end) - at(e, end - k);
    }
    this->fill_lead(e, at(e, 0));
    return at(e, 0);
  }

  // The transpose of `extend`.
  void fold(Buffer<T>& e) const {
    const Index end = pad + length - 1;
    for (Index k = 1; k <= pad; ++k) {
      const Value before = at(e, pad - k), after = at(e, end + k);
      at(e, pad) = at(e, pad) + before + before, at(e, pad + k) = at(e, pad + k) - before;
      at(e, end) = at(e, end) + after + after, at(e, end - k) = at(e, end - k) - after;
    }
  }

  // y = cascade(x - level). They may be one buffer.
  void filter(const std::vector<Section>& sections, Index direction, const Buffer<T>& x,
              Value level, Buffer<T>& y, Ahead ahead = {}) const {
    const Lanes<T> offset = this->spread(level);
    const Lanes<T> zeros = {};
    const bool moves = &x != &y || std::memcmp(&offset, &zeros, sizeof zeros);
    sweep<T>(*this, sections, direction, [&](auto& runners, Index first, Index count) {
      for (Index i = first; moves && i < first + count; ++i) y[i] = x[i] - offset;
      for (auto& runner : runners) runner.filter(&y[first], count, ahead);
    });
  }

  Value total(Buffer<T>& x) const {
    this->fill_lead(x, {});
    Lanes<T> all = {};
    for (Index first = 0; first < size; first += 64) {
      Lanes<T> part = {};
      for (Index i = first; i < std::min(first + 64, size); ++i) part = part + x[i];
      all = all + part;
    }
    return this->gather(all);
  }

  double dot(const Buffer<T>& x, const Buffer<T>& y) const {
    double all = 0;
    for (Index first = 0; first < size; first += 64) {
      Lanes<T> part = {};
      for (Index i = first; i < std::min(first + 64, size); ++i)
        for (int k = 0; k < kVectors; ++k) part.v[k] += x[i].v[k] * y[i].v[k];
      all += sum(part.v[0] + part.v[1] + part.v[2] + part.v[3]);
    }
    return all;
  }

  // Adds to `slope` the derivative of <grad, y> in the cut-offs, where y = cascade(x - level).
  // Filters at rest commute, so the derivative's sections can be run on y, and no state is kept.
  void differentiate(const Design& design, Index direction, const Buffer<T>& x, Value level,
                     const Buffer<T>& y, const Buffer<T>& grad, Buffer<T>& spare,
                     double* slope) const {
    const double with_y = dot(y, grad);
    const auto probes =
        sweep<T>(*this, design.sections, direction, [&](auto& runners, Index first, Index count) {
          for (auto& runner : runners) runner.probe(&y[first], &grad[first], count);
        });
    if (!spare.empty()) filter(design.without_zero, direction, x, level, spare);
    const double with_zero = spare.empty() ? 0 : dot(spare, grad);
    for (int edge = 0; edge < 2; ++edge) {
      slope[edge] += design.zero_slope[edge] * with_zero;
      for (size_t k = 0; k < probes.size(); ++k) {
        const Section& s = design.slopes[edge][k];
        slope[edge] += s.d * with_y + s.m1 * probes[k].with_p + (s.m2 - s.d) * probes[k].with_q;
      }
    }
  }

  // What one band's filter makes of a group of rows. The gradient of the cut-offs needs it all.
  struct Passes {
    Buffer<T> e, f, y, spare;
    Value first;

    Passes(const Bank& bank, Index size)
        : e(size), f(size), y(bank.pad ? size : 0), spare(bank.kind == kBandstop ? size : 0) {}
  };

  // Sets f and y from e. Returns the output, less H(0 Hz) (f_last + e_first).
  Buffer<T>& run(const Design& design, Passes& p) const {
    filter(design.sections, 1, p.e, p.first, p.f);
    if (pad) filter(design.sections, -1, p.f, last(p.f), p.y);
    return pad ? p.y : p.f;
  }

  // From g, the gradient of one band's output: adds that of its cut-offs to `slope`, if there is
  // one, and with `to_e` leaves that of e in g.
  void run_back(const Bank& bank, Index band, Passes& p, Buffer<T>& g, double* slope, bool to_e,
                Ahead ahead = {}) const {
    const Design& design = bank.designs[band];
    const Value direct = bank.passes_dc() ? total(g) : Value{};
    if (pad) {
      if (slope) differentiate(design, -1, p.f, last(p.f), p.y, g, p.spare, slope);
      filter(design.sections, 1, g, {}, g);
      last(g) = last(g) + (direct - total(g));
    }
    if (slope) differentiate(design, 1, p.e, p.first, p.f, g, p.spare, slope);
    if (to_e) filter(design.sections, -1, g, {}, g, ahead);
    if (to_e && pad) at(g, 0) = at(g, 0) + (direct - total(g));
  }
};

// Sums each task's gradient of the cut-offs, in a fixed order.
inline void sum_slopes(const std::vector<double>& slopes, Out<double> of_edges) {
  const size_t n = of_edges.size[0] * 2;
  std::fill_n(of_edges.data, n, 0.0);
  for (size_t k = 0; n && k < slopes.size(); ++k) of_edges.data[k % n] += slopes[k];
}
