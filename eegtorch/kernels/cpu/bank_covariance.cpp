// A Butterworth bank, each band's covariance, and optionally its spatial filters W, in one pass:
//
//   Y = bank(X),   C = covariance(Y),   P = W Y,   dY = (dC's weights) (Y - mean) + W' dP
//
// The filter has a channel in each lane, which is just how the products want Y. So one band of one
// trial is all that ever exists of the filtered signal. The backward pass filters again.
#include "butterworth.h"
#include "covariance.h"
#include "threads.h"

namespace {

// One thread's trial.
template <class T>
struct Trial {
  using Filter = Steps<T, ShortRows<T>>;
  static constexpr Index kGroup = Lanes<T>::kCount;
  const Bank& bank;
  const Index n, length;
  const Filter steps;
  std::vector<typename Filter::Passes> groups;  // of channels
  Matrix<T> y, mean;                            // (time, channel) and (1, channel)

  Trial(const Bank& bank, const In<T>& x)
      : bank(bank),
        n(x.size[1]),
        length(x.size[2]),
        steps(length, bank.pad),
        groups(ceil_div(n, kGroup), {bank, steps.size}),
        y(length, n),
        mean(1, n) {}

  static double bytes(const In<T>& x) {
    return 7.0 * sizeof(T) * round_up(x.size[1], kGroup) * x.size[2];
  }
  static double cost(const Bank& bank, const In<T>& x) {
    return (bank.cost() + bank.designs.size() * x.size[1]) * x.size[1] * x.size[2];
  }

  template <class Element>
  static Array<Element> channels(const Array<Element>& x, Index trial) {
    return {x.at(trial), {x.size[1], x.size[2], 1, 1}, {x.stride[1], 0, 0, 0}};
  }

  void read(const In<T>& x, Index trial) {
    for (size_t g = 0; g < groups.size(); ++g)
      groups[g].first = steps.extend(channels(x, trial), g * kGroup, groups[g].e);
  }

  // Sets y less its mean, and the mean.
  void filter(Index band) {
    for (size_t g = 0; g < groups.size(); ++g) {
      const Lanes<T>* const out = &steps.run(bank.designs[band], groups[g])[bank.pad];
      Lanes<T> total = {}, level = {};
      for (Index t = 0; t < length; ++t) total = total + out[t];
      if (bank.passes_dc()) level = steps.last(groups[g].f) + groups[g].first;
      const Index step = y.stride / kWidth<T>, first = g * kVectors,
                  count = std::min<Index>(kVectors, step - first);
      Vec<T>* const centred = y.row(0) + first;
      for (Index k = 0; k < count; ++k)
        mean.row(0)[first + k] = level.v[k] + (total.v[k] /= T(length));
      for (Index t = 0, end = length; t < end; ++t)
        for (Index k = 0; k < count; ++k) centred[t * step + k] = out[t].v[k] - total.v[k];
    }
  }
};

// x: (trial, channel, time). filters: (band, component, channel), perhaps without components.
// c: (trial, band, channel, channel). p: (trial, band, component, time).
template <class T>
void bank_covariance(In<T> x, In<double> edges, In<T> filters, Index order, Index kind, Index pad,
                     double shrinkage, Out<T> c, Out<T> p) {
  const Bank bank(edges, order, kind, pad);
  const Index n = x.size[1], length = x.size[2], m = filters.size[1];
  parallel(x.size[0], Trial<T>::cost(bank, x), Trial<T>::bytes(x), [&](Tasks& tasks) {
    const FlushSubnormals flush;
    Trial<T> trial(bank, x);
    Matrix<T> sums(n, n), spare(n, n), turned(n, m), offset(1, m), projected(length, m);
    const Matrix<T>& y = trial.y;
    for (Index item; tasks.next(item);) {
      trial.read(x, item);
      for (Index band = 0; band < edges.size[0]; ++band) {
        trial.filter(band);
        sums.clear();
        for (Index first = 0; first < length; first += kStretch)
          multiply<T>({y[first], 1, y.stride},
                      {y[first], y.stride, std::min(kStretch, length - first)},
                      {sums[0], sums.stride, n}, sums.stride, kAddUpper);
        finish_covariance(sums, spare, length, shrinkage, c.matrix(item, band));
        if (m == 0) continue;
        transpose_into<T>({filters.at(band), filters.stride[1], m}, n, turned);
        multiply(plain(trial.mean), turned, n, offset);
        multiply(plain(y), turned, n, projected);
        for (Index k = 0, step = projected.stride / kWidth<T>; k < step; ++k) {
          for (Index t = 0; t < length; ++t) projected.row(0)[t * step + k] += offset.row(0)[k];
          from_lanes<T>({p.at(item, band, k * kWidth<T>), p.stride[2], m - k * kWidth<T>}, length,
                        projected.row(0) + k, step);
        }
      }
    }
  });
}

// of_filters: (trial, band, component, channel), for the caller to sum.
template <class T>
void bank_covariance_backward(In<T> of_c, In<T> of_p, In<T> x, In<double> edges, In<T> filters,
                              Index order, Index kind, Index pad, double shrinkage, bool to_x,
                              Out<T> of_x, Out<double> of_edges, Out<T> of_filters) {
  constexpr Index group = Trial<T>::kGroup;
  const Bank bank(edges, order, kind, pad);
  const Index n = x.size[1], length = x.size[2], m = filters.size[1], n_bands = edges.size[0];
  std::vector<double> slopes(x.size[0] * n_bands * 2);
  parallel(x.size[0], 3 * Trial<T>::cost(bank, x), Trial<T>::bytes(x), [&](Tasks& tasks) {
    const FlushSubnormals flush;
    Trial<T> trial(bank, x);
    const auto& steps = trial.steps;
    Matrix<T> weights(n, n), w(m, n), of_w(m, n);
    Buffer<T> g(steps.size);
    std::vector<Buffer<T>> summed(to_x ? trial.groups.size() : 0, g);
    for (Index item; tasks.next(item);) {
      trial.read(x, item);
      for (Index band = 0; band < n_bands; ++band) {
        trial.filter(band);
        covariance_weights(of_c.matrix(item, band), length, shrinkage, weights);
        const T* const pull = m ? of_p.at(item, band) : nullptr;
        if (m) multiply<T>({pull, of_p.stride[2], 1}, trial.y, length, of_w);
        for (Index i = 0; i < m; ++i) {
          const T total = mean_of(of_p.at(item, band, i), length) * length;
          for (Index j = 0; j < n; ++j)
            of_filters.at(item, band, i)[j] = of_w[i][j] + total * trial.mean[0][j];
          std::copy_n(filters.at(band, i), n, w[i]);
        }
        for (size_t k = 0; k < trial.groups.size(); ++k) {
          const Index first = k * group, width = std::min(group, weights.stride - first);
          const Rows<T> of_y = {&g[pad][0], group, length};
          for (Index i = 0; i < steps.size; ++i)
            if (i < pad || i >= pad + length || width < group) g[i] = {};
          multiply<T>(plain(trial.y), {weights[0] + first, weights.stride, n}, of_y, width);
          if (m)
            multiply<T>({pull, 1, of_p.stride[2]}, {w[0] + first, w.stride, m}, of_y, width, kAdd);
          steps.run_back(bank, band, trial.groups[k], g, &slopes[(item * n_bands + band) * 2],
                         to_x);
          for (Index i = 0; to_x && i < steps.size; ++i)
            summed[k][i] = band ? summed[k][i] + g[i] : g[i];
        }
      }
      for (size_t k = 0; k < summed.size(); ++k)
        steps.fold(summed[k]), steps.write(trial.channels(of_x, item), k * group, 0, summed[k]);
    }
  });
  sum_slopes(slopes, of_edges);
}

}  // namespace

KERNEL(bank_covariance)
KERNEL(bank_covariance_backward)
