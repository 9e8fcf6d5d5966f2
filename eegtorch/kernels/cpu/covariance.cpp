// Spatial covariance with shrinkage s. For X less the mean of each row:
//
//   C = (1 - s) S + s mean(diag S) I,   S = X X' / n
//   dX = ((1 - s) (dC + dC') + 2 s mean(diag dC) I) X / n
//
// The centred signal exists only in stretches that stay in cache, and half of the product is left
// out.
#include "entry.h"
#include "products.h"
#include "threads.h"

namespace {

constexpr Index kStretch = 96;

// Summed relative to the first sample, so that a constant row has exactly its value as the mean.
template <class T>
T mean_of(const T* x, Index length) {
  constexpr Index n = kWidth<T>;
  double total = 0;
  Index t = 0;
  while (t + 2 * n <= length) {
    Vec<T> even = {}, odd = {};
    for (Index k = 0; k < 64 && t + 2 * n <= length; ++k, t += 2 * n)
      even += load(x + t) - x[0], odd += load(x + t + n) - x[0];
    total += sum(even + odd);
  }
  for (; t < length; ++t) total += x[t] - x[0];
  return x[0] + total / length;
}

// x: (outer, inner, channel, time). y: (outer, inner, channel, channel).
template <class T>
void covariance(In<T> x, double shrinkage, Out<T> y) {
  const Index n = x.size[2], length = x.size[3];
  parallel(x.size[0] * x.size[1], n * (n / 2 + 16) * length, 8 * n * n, [&](Tasks& tasks) {
    Matrix<T> mean(1, n), part(kStretch, n), sums(n, n), lower(n, n);
    Upcoming upcoming;
    for (Index task; tasks.next(task);) {
      const Index outer = task / x.size[1], inner = task % x.size[1];
      for (Index i = 0; i < n; ++i) mean[0][i] = mean_of(x.at(outer, inner, i), length);
      sums.clear();
      upcoming.clear();
      upcoming.add(x, (task + 1) / x.size[1], (task + 1) % x.size[1]);
      for (Index first = 0; first < length; first += kStretch) {
        const Index count = std::min(kStretch, length - first);
        transpose_into(x.matrix(outer, inner, first), count, part);
        for (Index k = 0, step = part.stride / kWidth<T>; k < step; ++k) {
          Vec<T>*const column = part.row(0) + k, level = mean.row(0)[k];
          for (Index t = 0; t < count; ++t) column[t * step] -= level;
        }
        multiply(transposed(part), part, count, sums, kAddUpper, &upcoming);
      }
      double trace = 0;
      for (Index i = 0; i < n; ++i) trace += sums[i][i];
      transpose_into(sums, lower);
      const T scale = (1 - shrinkage) / length;
      for (Index i = 0; i < n; ++i) {
        T* row = y.at(outer, inner, i);
        std::copy_n(lower[i], i, sums[i]);
        for (Index j = 0; j < n; ++j) row[j] = scale * sums[i][j];
        if (shrinkage) row[i] += shrinkage * trace / (n * length);
      }
    }
  });
}

template <class T>
void covariance_backward(In<T> grad, In<T> x, double shrinkage, Out<T> of_x) {
  const Index n = x.size[2], length = x.size[3], stretch = std::min(length, 5 * kStretch);
  parallel(x.size[0] * x.size[1], n * (n + 16) * length, 8 * n * n, [&](Tasks& tasks) {
    Matrix<T> mean(1, n), weights(n, n), part(n, stretch);
    Upcoming upcoming;
    for (Index task; tasks.next(task);) {
      const Index outer = task / x.size[1], inner = task % x.size[1];
      upcoming.clear();
      upcoming.add(of_x, outer, inner);
      upcoming.add(x, (task + 1) / x.size[1], (task + 1) % x.size[1]);
      double trace = 0;
      for (Index i = 0; i < n; ++i) trace += grad.at(outer, inner, i)[i];
      transpose_into(grad.matrix(outer, inner), n, weights);
      const T scale = (1 - shrinkage) / length;
      for (Index i = 0; i < n; ++i) {
        const T* row = grad.at(outer, inner, i);
        for (Index j = 0; j < n; ++j) weights[i][j] = scale * (weights[i][j] + row[j]);
        if (shrinkage) weights[i][i] += 2 * shrinkage * trace / (n * length);
        mean[0][i] = mean_of(x.at(outer, inner, i), length);
      }
      for (Index first = 0; first < length; first += stretch) {
        const Index count = std::min(stretch, length - first);
        for (Index i = 0; i < n; ++i) {
          const T *row = x.at(outer, inner, i) + first, level = mean[0][i];
          for (Index t = 0; t < count; ++t) part[i][t] = row[t] - level;
        }
        multiply(plain(weights), part.rows(), of_x.matrix(outer, inner, first), count, kSet,
                 &upcoming);
      }
    }
  });
}

}  // namespace

KERNEL(covariance)
KERNEL(covariance_backward)
