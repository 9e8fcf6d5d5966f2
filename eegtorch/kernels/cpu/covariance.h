// Spatial covariance with shrinkage s. For X less the mean of each row:
//
//   C = (1 - s) S + s mean(diag S) I,   S = X X' / n
//   dX = ((1 - s) (dC + dC') + 2 s mean(diag dC) I) X / n
#pragma once

#include "products.h"

constexpr Index kStretch = 96;  // samples in one product, whose factor then stays in L1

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

// C from the upper triangle of X X'. `spare` is as large as `sums`.
template <class T>
void finish_covariance(Matrix<T>& sums, Matrix<T>& spare, Index length, double shrinkage,
                       Rows<T> c) {
  const Index n = c.count;
  double trace = 0;
  for (Index i = 0; i < n; ++i) trace += sums[i][i];
  transpose_into(sums, spare);
  const T scale = (1 - shrinkage) / length;
  for (Index i = 0; i < n; ++i) {
    T* const row = c.data + i * c.stride;
    std::copy_n(spare[i], i, sums[i]);
    for (Index j = 0; j < n; ++j) row[j] = scale * sums[i][j];
    if (shrinkage) row[i] += shrinkage * trace / (n * length);
  }
}

// The symmetric matrix that takes X to dX, from dC.
template <class T>
void covariance_weights(Rows<const T> grad, Index length, double shrinkage, Matrix<T>& weights) {
  const Index n = grad.count;
  double trace = 0;
  for (Index i = 0; i < n; ++i) trace += grad.data[i * grad.stride + i];
  transpose_into(grad, n, weights);
  const T scale = (1 - shrinkage) / length;
  for (Index i = 0; i < n; ++i) {
    const T* const row = grad.data + i * grad.stride;
    for (Index j = 0; j < n; ++j) weights[i][j] = scale * (weights[i][j] + row[j]);
    if (shrinkage) weights[i][i] += 2 * shrinkage * trace / (n * length);
  }
}
