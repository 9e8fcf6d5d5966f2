// Spatial filters for each band:  Y = W X,   dX = W' dY,   dW = dY X'.
// For a matrix between channels they act on both sides:  Y = W X W'.
//
// A bank's output has its bands within its channels. torch would copy it to make a batch of
// matrices, and copy the gradient back; this reads and writes it in place.
#include "entry.h"
#include "products.h"
#include "threads.h"

namespace {

constexpr Index kStretch = 4096;  // samples in one sum, which keeps its rounding small

// x: (outer, inner, channel, time). filters: (inner, component, channel).
template <class T>
void spatial_filter(In<T> x, In<T> filters, Out<T> y) {
  parallel(x.size[0] * x.size[1], x.size[2] * (y.size[2] + 8) * x.size[3], 0, [&](Tasks& tasks) {
    Upcoming upcoming;
    for (Index task; tasks.next(task);) {
      const Index outer = task / x.size[1], inner = task % x.size[1];
      upcoming.clear(), upcoming.add(x, outer, inner), upcoming.fetch(x.size[2] * 64);
      multiply<T>({filters.at(inner), filters.stride[1], 1}, x.matrix(outer, inner),
                  y.matrix(outer, inner), x.size[3], kSet, &upcoming);
    }
  });
}

// of_filters: (outer, inner, component, channel), for the caller to sum.
template <class T>
void spatial_filter_backward(In<T> grad, In<T> x, In<T> filters, bool to_x, bool to_filters,
                             Out<T> of_x, Out<T> of_filters) {
  const Index n = x.size[2], m = grad.size[2], length = x.size[3];
  parallel(x.size[0] * x.size[1], 2 * n * (m + 8) * length, 0, [&](Tasks& tasks) {
    Matrix<T> sums(m, n);
    for (Index task; tasks.next(task);) {
      const Index outer = task / x.size[1], inner = task % x.size[1];
      for (Index i = 0; to_x && i < n; i += 4)  // few rows at once, which the processor can foresee
        multiply<T>({filters.at(inner) + i, 1, filters.stride[1]}, grad.matrix(outer, inner),
                    {of_x.at(outer, inner, i), of_x.stride[2], std::min<Index>(4, n - i)}, length);
      if (!to_filters) continue;
      sums.clear();
      for (Index first = 0; first < length; first += kStretch)
        multiply_rows(grad.matrix(outer, inner, first), x.matrix(outer, inner, first),
                      std::min(kStretch, length - first), sums, kAdd);
      for (Index i = 0; i < m; ++i) std::copy_n(sums[i], n, of_filters.at(outer, inner, i));
    }
  });
}

// x: (outer, inner, channel, channel). filters: (inner, channel, channel).
template <class T>
void congruence(In<T> x, In<T> filters, Out<T> y) {
  const Index n = x.size[2];
  parallel(x.size[0] * x.size[1], 2 * n * n * (n + 16), 24.0 * n * n, [&](Tasks& tasks) {
    Matrix<T> turned(n, n), half(n, n);
    Index held = -1;
    Upcoming upcoming;
    for (Index task; tasks.next(task);) {
      const Index inner = task / x.size[0], outer = task % x.size[0];
      if (std::exchange(held, inner) != inner)
        transpose_into<T>({filters.at(inner), filters.stride[1], n}, n, turned);
      upcoming.clear(), upcoming.add(y, outer, inner), upcoming.add(x, outer + 1, inner);
      multiply<T>({x.at(outer, inner), x.stride[2], 1}, turned, n, half, kSet, &upcoming);
      multiply<T>(transposed(turned), half.rows(), y.matrix(outer, inner), n, kSet, &upcoming);
    }
  });
}

}  // namespace

KERNEL(spatial_filter)
KERNEL(spatial_filter_backward)
KERNEL(congruence)
