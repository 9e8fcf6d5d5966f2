// A Butterworth bank on rows, and its gradients. butterworth.h has the equations.
#include "butterworth.h"

#include "threads.h"

namespace {

constexpr Index kLongRow = 4096;  // samples; by length alone, so a row's bytes ignore its batch

template <class T>
void short_rows(In<T> x, const Bank& bank, Out<T> y) {
  constexpr Index n_rows = ShortRows<T>::kRows;
  const Steps<T, ShortRows<T>> steps(y.size[2], bank.pad);
  const Index n_bands = y.size[1], bytes = steps.size * sizeof(Lanes<T>);
  const Index n_tasks = ceil_div(y.size[0], n_rows);
  parallel(n_tasks, bank.cost() * bytes / sizeof(T), 2 * bytes, [&](Tasks& tasks) {
    const FlushSubnormals flush;
    Buffer<T> e(steps.size), other(n_bands > 1 ? steps.size : 0);
    Buffer<T>& f = n_bands > 1 ? other : e;
    for (Index task; tasks.next(task);) {
      const auto first = steps.extend(x, task * n_rows, e);
      for (Index band = 0; band < n_bands; ++band) {
        const auto& sections = bank.designs[band].sections;
        const Ahead next = steps.ahead(x, (task + 1) * n_rows, sections.size());
        steps.filter(sections, 1, e, first, f, band + 1 == n_bands ? next : Ahead());
        const auto last = steps.last(f);
        if (bank.pad) steps.filter(sections, -1, f, last, f);
        if (bank.passes_dc())
          for (auto& lanes : f) lanes = lanes + (last + first);
        steps.write(y, task * n_rows, band, f);
      }
    }
  });
}

// A long row does not fit the cache. So each block is read just before the forward pass reaches it,
// and written just after the last pass has left it.
template <class T>
void long_rows(In<T> x, const Bank& bank, Out<T> y) {
  const Steps<T, LongRow<T>> steps(y.size[2], bank.pad);
  const Index bytes = steps.size * sizeof(Lanes<T>), block = steps.piece * sizeof(Lanes<T>);
  const Index n_steps = steps.piece * bank.designs[0].sections.size();
  const double cost = bank.cost() / y.size[1] * bytes / sizeof(T);
  parallel(y.size[0] * y.size[1], cost, bytes, [&](Tasks& tasks) {
    const FlushSubnormals flush;
    Buffer<T> f(bank.pad ? steps.size : steps.piece);
    const auto add = [&](Lanes<T>* lanes, T value) {
      for (Index i = 0; i < steps.piece; ++i) lanes[i] = lanes[i] + steps.spread(value);
    };
    for (Index task; tasks.next(task);) {
      const Index row = task / y.size[1], band = task % y.size[1];
      const T* const source = x.at(row);
      const T first = bank.pad ? steps.extended(source, -bank.pad) : 0;
      const auto& sections = bank.designs[band].sections;
      sweep<T>(steps, sections, 1, [&](auto& runners, Index step, Index count) {
        Lanes<T>* const lanes = &f[bank.pad ? step : 0];
        steps.read_block(source, step, lanes), add(lanes, -first);
        Ahead ahead(source, steps.sample(step + count) * Index(sizeof(T)), block, n_steps);
        for (auto& runner : runners) runner.filter(lanes, count, ahead);
        if (!bank.pad) steps.write_block(y.at(row, band), step, lanes);
      });
      if (!bank.pad) continue;
      const T last = steps.last(f);
      sweep<T>(steps, sections, -1, [&](auto& runners, Index step, Index count) {
        add(&f[step], -last);
        Ahead before(&f[step], -block, block, n_steps / 2);
        Ahead target(y.at(row, band), steps.sample(step) * Index(sizeof(T)), block, n_steps / 2);
        for (size_t k = 0; k < runners.size(); ++k)
          runners[k].filter(&f[step], count, 2 * k < runners.size() ? target : before);
        if (bank.passes_dc()) add(&f[step], last + first);
        steps.write_block(y.at(row, band), step, &f[step]);
      });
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
        const Ahead next = steps.ahead(grad, row + Layout::kRows, bank.designs[0].sections.size());
        steps.run_back(bank, band, passes, g,
                       to_edges ? &slopes[(task * n_bands + band) * 2] : nullptr, to_x,
                       n_bands == 1 ? next : Ahead());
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
  const auto run = y.size[2] < kLongRow ? short_rows<T> : long_rows<T>;
  run(x, Bank(edges, order, kind, pad, false), y);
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
