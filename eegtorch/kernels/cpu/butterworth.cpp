// A Butterworth bank on rows, and its gradients. butterworth.h has the equations.
#include "butterworth.h"

#include "threads.h"

namespace {

constexpr Index kLongRow = 4096;  // samples; by length alone, so a row's bytes ignore its batch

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
  const Steps<T, Layout> steps(grad.size[2], bank.pad);
  const Index n_bands = grad.size[1], size = steps.size, bytes = size * sizeof(Lanes<T>);
  const Index n_tasks = ceil_div(grad.size[0], Layout::kRows);
  const bool to_x = !of_x.empty(), to_edges = !of_edges.empty();
  std::vector<double> slopes(n_tasks * n_bands * 2);
  parallel(n_tasks, bank.cost() * bytes / sizeof(T), (2 + 4 * to_edges) * bytes, [&](Tasks& tasks) {
    const FlushSubnormals flush;
    Buffer<T> g(size), summed(to_x && n_bands > 1 ? size : 0);
    typename Steps<T, Layout>::Passes passes(bank, to_edges * size);
    for (Index task; tasks.next(task);) {
      const Index row = task * Layout::kRows;
      if (to_edges) passes.first = steps.extend(x, row, passes.e);
      for (Index band = 0; band < n_bands; ++band) {
        if (to_edges) steps.run(bank.designs[band], passes);
        steps.read(grad, row, band, g);
        steps.run_back(bank, band, passes, g,
                       to_edges ? &slopes[(task * n_bands + band) * 2] : nullptr, to_x);
        for (size_t i = 0; i < summed.size(); ++i) summed[i] = band ? summed[i] + g[i] : g[i];
      }
      if (!to_x) continue;
      steps.fold(n_bands > 1 ? summed : g);
      steps.write(of_x, row, 0, n_bands > 1 ? summed : g);
    }
  });
  sum_slopes(slopes, of_edges);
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
