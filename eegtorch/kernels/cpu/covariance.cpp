// The spatial covariance of covariance.h. The centred signal exists only in stretches that stay in
// cache, and half of the product is left out.
#include "covariance.h"

#include "entry.h"
#include "threads.h"

namespace {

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
      finish_covariance(sums, lower, length, shrinkage, y.matrix(outer, inner));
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
      covariance_weights(grad.matrix(outer, inner), length, shrinkage, weights);
      for (Index i = 0; i < n; ++i) mean[0][i] = mean_of(x.at(outer, inner, i), length);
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
