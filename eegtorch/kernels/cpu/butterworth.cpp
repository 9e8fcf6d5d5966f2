// Butterworth banks. With F the cascade run forward from rest, and B = F' the same run backward:
//
//   causal:      y = F x
//   zero phase:  f = F (e - e_first),   y = B (f - f_last) + H(0 Hz) (f_last + e_first)
//
// where e is x extended by odd reflection. That is SciPy's sosfiltfilt: taking the first input off
// equals starting in its steady state, and a DC offset then costs no precision.
#include "cascade.h"
#include "threads.h"

namespace {

constexpr Index kLongRow = 4096;  // samples; by length alone, so a row's bytes ignore its batch

struct Bank {
  std::vector<Design> designs;
  Kind kind;
  Index pad;  // 0 for a causal filter

  Bank(In<double> edges, Index order, Index kind, Index pad) : kind(Kind(kind)), pad(pad) {
    for (Index band = 0; band < edges.size[0]; ++band)
      designs.emplace_back(edges.at(band), order, this->kind);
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
              Value level, Buffer<T>& y) const {
    const Lanes<T> offset = this->spread(level);
    sweep<T>(*this, sections, direction, [&](auto& runners, Index first, Index count) {
      for (Index i = first; i < first + count; ++i) y[i] = x[i] - offset;
      for (auto& runner : runners) runner.filter(&y[first], count);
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
};

template <class T, class Layout>
void forward(In<T> x, const Bank& bank, Out<T> y) {
  const Steps<T, Layout> steps(y.size[2], bank.pad);
  const Index n_bands = y.size[1], bytes = steps.size * sizeof(Lanes<T>);
  const Index n_tasks = ceil_div(y.size[0], Layout::kRows);
  parallel(n_tasks, bank.cost() * bytes / sizeof(T), 2 * bytes, [&](Tasks& tasks) {
    const FlushSubnormals flush;
    Buffer<T> e(steps.size), other(n_bands > 1 ? steps.size : 0);
    Buffer<T>& f = n_bands > 1 ? other : e;
    for (Index task; tasks.next(task);) {
      const auto first = steps.extend(x, task * Layout::kRows, e);
      for (Index band = 0; band < n_bands; ++band) {
        steps.filter(bank.designs[band].sections, 1, e, first, f);
        const auto last = steps.last(f);
        if (bank.pad) steps.filter(bank.designs[band].sections, -1, f, last, f);
        if (bank.passes_dc())
          for (auto& lanes : f) lanes = lanes + steps.spread(last + first);
        steps.write(y, task * Layout::kRows, band, f);
      }
    }
  });
}

template <class T, class Layout>
void backward(In<T> grad, In<T> x, const Bank& bank, Out<T> of_x, Out<double> of_edges) {
  using Value = typename Layout::Value;
  const Steps<T, Layout> steps(grad.size[2], bank.pad);
  const Index n_bands = grad.size[1], size = steps.size, bytes = size * sizeof(Lanes<T>);
  const Index n_tasks = ceil_div(grad.size[0], Layout::kRows);
  const bool to_x = !of_x.empty(), to_edges = !of_edges.empty();
  std::vector<double> slopes(n_tasks * n_bands * 2);  // summed afterwards, in a fixed order
  parallel(n_tasks, bank.cost() * bytes / sizeof(T), (2 + 4 * to_edges) * bytes, [&](Tasks& tasks) {
    const FlushSubnormals flush;
    Buffer<T> g(size), summed(to_x && n_bands > 1 ? size : 0), e(to_edges * size);
    Buffer<T> f(e.size()), y(bank.pad ? e.size() : 0), spare(bank.kind == kBandstop ? e.size() : 0);
    for (Index task; tasks.next(task);) {
      const Index row = task * Layout::kRows;
      const Value first = to_edges ? steps.extend(x, row, e) : Value{};
      for (Index band = 0; band < n_bands; ++band) {
        const Design& design = bank.designs[band];
        double* slope = &slopes[(task * n_bands + band) * 2];
        steps.read(grad, row, band, g);
        const Value direct = bank.passes_dc() ? steps.total(g) : Value{};
        if (to_edges) steps.filter(design.sections, 1, e, first, f);
        if (bank.pad) {
          if (to_edges) steps.filter(design.sections, -1, f, steps.last(f), y);
          if (to_edges) steps.differentiate(design, -1, f, steps.last(f), y, g, spare, slope);
          steps.filter(design.sections, 1, g, {}, g);
          steps.last(g) = steps.last(g) + (direct - steps.total(g));
        }
        if (to_edges) steps.differentiate(design, 1, e, first, f, g, spare, slope);
        if (!to_x) continue;
        steps.filter(design.sections, -1, g, {}, g);
        if (bank.pad) steps.at(g, 0) = steps.at(g, 0) + (direct - steps.total(g));
        for (size_t i = 0; i < summed.size(); ++i) summed[i] = band ? summed[i] + g[i] : g[i];
      }
      if (!to_x) continue;
      steps.fold(n_bands > 1 ? summed : g);
      steps.write(of_x, row, 0, n_bands > 1 ? summed : g);
    }
  });
  for (Index k = 0; to_edges && k < 2 * n_bands; ++k) {
    of_edges.data[k] = 0;
    for (Index task = 0; task < n_tasks; ++task) of_edges.data[k] += slopes[task * 2 * n_bands + k];
  }
}

// x: (row, time). edges: (band, 2). y: (row, band, time).
template <class T>
void butterworth(In<T> x, In<double> edges, Index order, Index kind, Index pad, Out<T> y) {
  const auto run = y.size[2] < kLongRow ? forward<T, ShortRows<T>> : forward<T, LongRow<T>>;
  run(x, Bank(edges, order, kind, pad), y);
}

// An empty gradient is not computed. x is read only for that of the edges.
template <class T>
void butterworth_backward(In<T> grad, In<T> x, In<double> edges, Index order, Index kind, Index pad,
                          bool, Out<T> of_x, Out<double> of_edges) {
  const auto run = grad.size[2] < kLongRow ? backward<T, ShortRows<T>> : backward<T, LongRow<T>>;
  run(grad, x, Bank(edges, order, kind, pad), of_x, of_edges);
}

}  // namespace

KERNEL(butterworth)
KERNEL(butterworth_backward)
