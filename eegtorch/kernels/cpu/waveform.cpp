// The convolutions of FrameEncoder, with a row in each lane. No activation leaves the cache: the
// backward pass computes them again.
//
// A step of the input holds four samples softly clipped, x / sqrt(1 + x^2 / 16), and the same four
// over the row's deviation. Rectified layers follow: the first of 3 taps, the others of 4 taps at a
// stride of 2. The result is the last layer's mean over time, and then its maximum.
#include "correlation.h"
#include "entry.h"
#include "threads.h"

namespace {

constexpr Index kFolded = 4;

struct Layer {
  Index n_filters, width, stride, n_steps;  // width and stride count values, not steps
  Index first;  // of its weights, (filter, tap, channel), which its biases follow
};

struct Network {
  std::vector<Layer> layers;
  Index length, size, n_weights = 0;  // `size` vectors hold any one layer's input or output
  double cost = 0;

  Network(Index n_samples, In<Index> filters) : length(n_samples / kFolded * kFolded) {
    Index n = 2 * kFolded, n_steps = length / kFolded;
    size = (n_steps + kSpareSteps) * n;
    for (Index k = 0; k < filters.size[0]; n = filters.data[k++]) {
      const Index taps = k ? 4 : 3, stride = k ? 2 : 1, count = filters.data[k];
      n_steps = (n_steps - taps) / stride + 1;
      layers.push_back({count, taps * n, stride * n, n_steps, n_weights});
      size = std::max(size, (n_steps + 2 * kSpareSteps) * count);
      n_weights += count * (taps * n + 1), cost += 1.0 * n_steps * count * taps * n;
    }
  }
};

template <class T>
void fold(const Vec<T>* x, Index length, Vec<T>* steps) {
  Vec<T> squares[kFolded] = {};
  for (Index t = 0; t < length; t += kFolded)
    for (Index k = 0; k < kFolded; ++k) squares[k] += x[t + k] * x[t + k];
  const Vec<T> power = (squares[0] + squares[1] + squares[2] + squares[3]) / T(length);
  const Vec<T> gain = 1 / (root(power) + T(1e-3));
  for (Index t = 0; t < length; t += kFolded, steps += 2 * kFolded)
    for (Index k = 0; k < kFolded; ++k) {
      const Vec<T> v = x[t + k];
      steps[k] = v / root(1 + v * v * T(1.0 / 16)), steps[kFolded + k] = v * gain;
    }
}

// Leaves the input of layer k at `values + k * size`, and the last one's output after that.
template <class T>
void run(const Network& network, Rows<const T> x, const T* weights, Vec<T>* values) {
  to_lanes(x, network.length, values + network.size);
  fold<T>(values + network.size, network.length, values);
  for (const auto& [count, width, stride, steps, first] : network.layers) {
    Vec<T>* const out = values + network.size;
    correlate<T>({weights + first, width, count}, width, values, stride, steps, out);
    const T* const bias = weights + first + count * width;
    for (Index t = 0; t < steps; ++t)
      for (Index k = 0; k < count; ++k) {
        const Vec<T> v = out[t * count + k] + bias[k];
        out[t * count + k] = v < 0 ? Vec<T>{} : v;  // a NaN goes on
      }
    values = out;
  }
}

template <class T>
void waveform(In<T> x, In<T> weights, In<Index> filters, Out<T> y) {
  const Network network(x.size[1], filters);
  const Index n = network.layers.back().n_filters, n_steps = network.layers.back().n_steps;
  const Index size = (network.layers.size() + 1) * network.size;
  const double cost = kWidth<T> * network.cost;
  parallel(ceil_div(x.size[0], kWidth<T>), cost, 1.0 * size * VECTOR_BYTES, [&](Tasks& tasks) {
    std::vector<Vec<T>> values(size), pooled(2 * n);
    const Vec<T>* const last = &values[size - network.size];
    for (Index task; tasks.next(task);) {
      run(network, x.rows(task * kWidth<T>), weights.data, values.data());
      for (Index k = 0; k < n; ++k) {
        Vec<T> total = {}, most = {};
        for (Index t = 0; t < n_steps; ++t)
          total += last[t * n + k], most = larger(last[t * n + k], most);
        pooled[k] = total / T(n_steps), pooled[n + k] = total == total ? most : total;
      }
      from_lanes(y.rows(task * kWidth<T>), 2 * n, pooled.data());
    }
  });
}

// sums[k * width + j] += the sum over t of slopes[t * n_filters + k] * in[t * stride + j], for N
// filters and four values of j. Every width is a multiple of four.
template <int N, class V>
NOINLINE void add_products(const Layer& layer, const V* slopes, const V* in, V* sums) {
  for (Index j = 0; j < layer.width; j += 4) {
    V tile[N][4] = {};
    for (Index t = 0; t < layer.n_steps; ++t) {
      UNROLL for (int k = 0; k < N; ++k) {
        UNROLL for (int i = 0; i < 4; ++i) tile[k][i] +=
            slopes[t * layer.n_filters + k] * in[t * layer.stride + j + i];
      }
    }
    UNROLL for (int k = 0; k < N; ++k) {
      UNROLL for (int i = 0; i < 4; ++i) sums[k * layer.width + j + i] += tile[k][i];
    }
  }
}

// The slopes of the last layer's output. Steps that share the maximum share its slope, as in torch.
template <class V>
void unpool(const Layer& layer, const V* out, const V* pooled, V* slopes) {
  const Index n = layer.n_filters;
  for (Index k = 0; k < n; ++k) {
    V most = {}, ties = {};
    for (Index t = 0; t < layer.n_steps; ++t) most = larger(out[t * n + k], most);
    for (Index t = 0; t < layer.n_steps; ++t) ties += out[t * n + k] == most ? V{} + 1 : V{};
    const V each = pooled[k] / Scalar<V>(layer.n_steps), peak = pooled[n + k] / ties;
    for (Index t = 0; t < layer.n_steps; ++t)
      slopes[t * n + k] = out[t * n + k] == most ? each + peak : each;
  }
}

// Each row of `of_weights` gets the gradient from a fixed share of the rows of x.
template <class T>
void waveform_backward(In<T> grad, In<T> x, In<T> weights, In<Index> filters, Out<T> of_weights) {
  using V = Vec<T>;
  constexpr int kFilters = VECTOR_BYTES == 64 ? 4 : 2;  // as many sums as the registers hold
  const Network network(x.size[1], filters);
  const Index depth = network.layers.size(), size = network.size;
  const Index n_tiles = ceil_div(x.size[0], kWidth<T>), n_shares = of_weights.size[0];
  std::vector<T> transposed(network.n_weights);
  for (const auto& [count, width, stride, steps, first] : network.layers)
    for (Index k = 0; k < count * width; ++k)
      transposed[first + k % width * count + k / width] = weights.data[first + k];
  const double cost = 3 * kWidth<T> * network.cost * ceil_div(n_tiles, n_shares);
  const double scratch = 1.0 * VECTOR_BYTES * ((depth + 4) * size + network.n_weights);
  parallel(n_shares, cost, scratch, [&](Tasks& tasks) {
    std::vector<V> values((depth + 1) * size), slopes(size), spread(2 * size);
    std::vector<V> sums(network.n_weights), pooled(grad.size[1]);
    for (Index share; tasks.next(share);) {
      std::fill(sums.begin(), sums.end(), V{});
      for (Index tile = share; tile < n_tiles; tile += n_shares) {
        run(network, x.rows(tile * kWidth<T>), weights.data, values.data());
        to_lanes(grad.rows(tile * kWidth<T>), grad.size[1], pooled.data());
        unpool(network.layers.back(), &values[depth * size], pooled.data(), slopes.data());
        for (Index place = depth; place--;) {
          const Layer& layer = network.layers[place];
          const auto& [count, width, stride, steps, first] = layer;
          const V *const in = &values[place * size], *const out = in + size;
          for (Index t = 0; t < steps; ++t)
            for (Index k = 0, at = t * count; k < count; ++k, ++at)
              sums[first + count * width + k] += slopes[at] = out[at] <= 0 ? V{} : slopes[at];
          Index k = 0;
          for (; k + kFilters <= count; k += kFilters)
            add_products<kFilters>(layer, &slopes[k], in, &sums[first + k * width]);
          for (; k < count; ++k) add_products<1>(layer, &slopes[k], in, &sums[first + k * width]);
          if (place == 0) break;
          correlate<T>({&transposed[first], count, width}, count, slopes.data(), count, steps,
                       spread.data());
          const Layer& before = network.layers[place - 1];
          std::fill_n(slopes.begin(), before.n_steps * before.n_filters, V{});
          for (Index t = 0; t < steps; ++t)
            for (Index j = 0; j < width; ++j) slopes[t * stride + j] += spread[t * width + j];
        }
      }
      for (Index k = 0; k < network.n_weights; ++k) of_weights.at(share)[k] = sum(sums[k]);
    }
  });
}

}  // namespace

KERNEL(waveform)
KERNEL(waveform_backward)
