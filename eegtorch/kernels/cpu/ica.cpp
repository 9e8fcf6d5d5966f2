// One step of FastICA, a few hundred samples at a time, so that the sources never leave the cache.
#include "elementary.h"
#include "entry.h"
#include "products.h"
#include "threads.h"

namespace {

constexpr Index kBlock = 256, kLeastShare = 2048, kMostShares = 16;  // samples, samples, a count

// With g = tanh(w z), y is the mean over time of g z', and in its last column that of 1 - g^2.
template <class T>
void ica_step(In<T> z, In<T> w, Out<T> y) {
  const Index n = z.size[1], length = z.size[2], size = n * (n + 1);
  const Index share = round_up(std::max(kLeastShare, ceil_div(length, kMostShares)), kBlock);
  const Index n_shares = ceil_div(length, share);
  std::vector<T> parts(z.size[0] * n_shares * size);
  parallel(z.size[0] * n_shares, 2.0 * size * std::min(share, length), 0, [&](Tasks& tasks) {
    Matrix<T> g(n, kBlock), sums(n, n);
    for (Index task; tasks.next(task);) {
      const Index item = task / n_shares, first = task % n_shares * share;
      T* const part = &parts[task * size];
      sums.clear();
      for (Index t = first; t < std::min(length, first + share); t += kBlock) {
        const Index width = std::min(kBlock, length - t);
        const Rows<const T> block{z.at(item) + t, z.stride[1], n};
        if (width < kBlock) g.clear();
        multiply<T>({w.at(item), w.stride[1], 1}, block, {g[0], g.stride, n}, width);
        for (Index i = 0; i < n; ++i) {
          Vec<T> squares = {}, *const row = g.row(i);
          for (Index k = 0; k < ceil_div(width, kWidth<T>); ++k)
            row[k] = hyperbolic_tangent<T>(row[k]), squares += row[k] * row[k];
          part[i * (n + 1) + n] += width - sum(squares);
        }
        multiply_rows<T>(g.rows(), block, width, sums, kAdd);
      }
      for (Index i = 0; i < n; ++i) std::copy_n(sums[i], n, part + i * (n + 1));
    }
  });
  for (Index item = 0; item < z.size[0]; ++item)
    for (Index k = 0; k < size; ++k) {
      double total = 0;
      for (Index s = 0; s < n_shares; ++s) total += parts[(item * n_shares + s) * size + k];
      y.at(item, k / (n + 1))[k % (n + 1)] = total / length;
    }
}

}  // namespace

KERNEL(ica_step)
