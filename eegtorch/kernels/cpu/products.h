// Products of small matrices that are already in cache.
#pragma once

#include "simd.h"

// The left factor of a product: entry (i, k) is data[i * down + k * across].
template <class T>
struct Strided {
  const T* data;
  Index down, across;
};

template <class T>
Strided<T> plain(const Matrix<T>& m) {
  return {m[0], m.stride, 1};
}

template <class T>
Strided<T> transposed(const Matrix<T>& m) {
  return {m[0], 1, m.stride};
}

enum Into {
  kSet,
  kAdd,
  kAddUpper  // for a symmetric result: tiles wholly below the diagonal are left out
};

template <int NRows, int NVectors, class T>
INLINE void multiply_tile(Strided<T> a, const Matrix<T>& b, Index depth, Matrix<T>& c, Index i,
                          Index j, Into into) {
  Vec<T> sums[NRows][NVectors] = {};
  const T *left = a.data + i * a.down, *right = b[0] + j;
  for (Index k = 0; k < depth; ++k) {
    UNROLL for (int r = 0; r < NRows; ++r) UNROLL for (int v = 0; v < NVectors; ++v) sums[r][v] +=
        left[r * a.down + k * a.across] * load(right + k * b.stride + v * kWidth<T>);
  }
  UNROLL for (int r = 0; r < NRows; ++r) UNROLL for (int v = 0; v < NVectors; ++v) {
    T* place = c[i + r] + j + v * kWidth<T>;
    store(place, into == kSet ? sums[r][v] : load(place) + sums[r][v]);
  }
}

template <int NVectors, class T>
INLINE void multiply_panel(Strided<T> a, const Matrix<T>& b, Index depth, Matrix<T>& c, Index j,
                           Into into) {
  const Index end = into == kAddUpper ? std::min(c.n_rows, j + NVectors * kWidth<T>) : c.n_rows;
  Index i = 0;
  for (; i + 4 <= end; i += 4) multiply_tile<4, NVectors>(a, b, depth, c, i, j, into);
  for (; i < end; ++i) multiply_tile<1, NVectors>(a, b, depth, c, i, j, into);
}

// c = a b, or c += a b, over the first `depth` rows of b, and its first `width` columns or all.
template <class T>
NOINLINE void multiply(Strided<T> a, const Matrix<T>& b, Index depth, Matrix<T>& c,
                       Into into = kSet, Index width = -1) {
  Index j = 0, left = ceil_div(width < 0 ? c.n_columns : width, kWidth<T>);
  for (; left >= 3 && left != 4; left -= 3, j += 3 * kWidth<T>)
    multiply_panel<3>(a, b, depth, c, j, into);
  for (; left >= 2; left -= 2, j += 2 * kWidth<T>) multiply_panel<2>(a, b, depth, c, j, into);
  if (left) multiply_panel<1>(a, b, depth, c, j, into);
}

// to[t][r] = rows[r][t], for t below `length`.
template <class T>
void transpose_into(Rows<const T> rows, Index length, Matrix<T>& to) {
  for (Index r = 0; r < rows.count; r += kWidth<T>)
    to_lanes<T>({rows.data + r * rows.stride, rows.stride, rows.count - r}, length,
                to.row(0) + r / kWidth<T>, to.stride / kWidth<T>);
}

template <class T>
void transpose_into(const Matrix<T>& from, Matrix<T>& to) {
  transpose_into<T>({from[0], from.stride, from.n_rows}, from.n_columns, to);
}

// The inner products of NA rows of `a` with NB rows of `b`, over whole vectors. They go to
// out[i * NB + j].
template <int NA, int NB, class T>
INLINE void inner_products(const T* a, const T* b, Index length, T* out) {
  Vec<T> sums[NA][NB] = {};
  for (Index t = 0; t < length; t += kWidth<T>)
    for (int i = 0; i < NA; ++i)
      for (int j = 0; j < NB; ++j)
        sums[i][j] += load(a + i * length + t) * load(b + j * length + t);
  for (int i = 0; i < NA; ++i)
    for (int j = 0; j < NB; ++j) out[i * NB + j] = sum(sums[i][j]);
}
