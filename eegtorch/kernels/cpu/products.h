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

// Matrices in memory that will be needed next. A product fetches them into the cache a few lines
// at a time, so that the wait for memory hides behind its arithmetic.
class Upcoming {
 public:
  // The matrix of a four-axis array at the given place; nothing if that lies beyond the end.
  template <class Tensor>
  void add(const Tensor& x, Index outer, Index inner) {
    if (outer >= x.size[0] || inner >= x.size[1]) return;
    for (Index i = 0; i < x.size[2]; ++i) {
      const auto* row = x.at(outer, inner, i);
      rows_.push_back({std::uintptr_t(row), std::uintptr_t(row + x.size[3])});
    }
  }
  void clear() { rows_.clear(), next_ = 0; }
  INLINE void fetch(Index lines) {
    for (; lines > 0 && next_ < rows_.size(); ++next_) {
      auto [at, end] = rows_[next_];
      for (; lines > 0 && at < end; --lines, at += 64)
        __builtin_prefetch(reinterpret_cast<const void*>(at), 0, 2);
      if ((rows_[next_].first = at) < end) return;
    }
  }

 private:
  std::vector<std::pair<std::uintptr_t, std::uintptr_t>> rows_;
  size_t next_ = 0;
};

enum Into {
  kSet,
  kAdd,
  kAddUpper  // for a symmetric result: tiles wholly below the diagonal are left out
};

template <int NRows, int NVectors, class T>
INLINE void multiply_tile(Strided<T> a, Rows<const T> b, Rows<T> c, Index i, Index j, Into into) {
  Vec<T> sums[NRows][NVectors] = {};
  const T *left = a.data + i * a.down, *right = b.data + j;
  for (Index k = 0; k < b.count; ++k) {
    UNROLL for (int r = 0; r < NRows; ++r) {
      const T entry = left[r * a.down + k * a.across];
      UNROLL for (int v = 0; v < NVectors; ++v) sums[r][v] +=
          entry * load(right + k * b.stride + v * kWidth<T>);
    }
  }
  UNROLL for (int r = 0; r < NRows; ++r) {
    UNROLL for (int v = 0; v < NVectors; ++v) {
      T* place = c.data + (i + r) * c.stride + j + v * kWidth<T>;
      store(place, into == kSet ? sums[r][v] : load(place) + sums[r][v]);
    }
  }
}

template <int NVectors, class T>
INLINE void multiply_panel(Strided<T> a, Rows<const T> b, Rows<T> c, Index j, Into into,
                           Upcoming* upcoming) {
  const Index end = into == kAddUpper ? std::min(c.count, j + NVectors * kWidth<T>) : c.count;
  constexpr int tall = NVectors == 1 ? 8 : 4;  // at least eight sums, to hide the latency
  Index i = 0;
  for (; i + tall <= end; i += tall) {
    if (upcoming) upcoming->fetch(12);
    multiply_tile<tall, NVectors>(a, b, c, i, j, into);
  }
  for (; i < end; ++i) multiply_tile<1, NVectors>(a, b, c, i, j, into);
}

// c = a b, or c += a b, for rows of b and c that are `width` long. To add, that must be whole
// vectors.
template <class T>
NOINLINE void multiply(Strided<T> a, Rows<const T> b, Rows<T> c, Index width, Into into = kSet,
                       Upcoming* upcoming = nullptr) {
  constexpr Index n = kWidth<T>;
  Index j = 0, left = width / n;
  for (; left >= 3 && left != 4; left -= 3, j += 3 * n)
    multiply_panel<3>(a, b, c, j, into, upcoming);
  for (; left >= 2; left -= 2, j += 2 * n) multiply_panel<2>(a, b, c, j, into, upcoming);
  for (; j < width && width >= n; j += n)  // the last vector may overlap the one before
    multiply_panel<1>(a, b, c, std::min(j, width - n), into, upcoming);
  for (Index i = 0; width < n && i < c.count; ++i)
    for (j = 0; j < width; ++j) {
      T total = 0;
      for (Index k = 0; k < b.count; ++k)
        total += a.data[i * a.down + k * a.across] * b.data[k * b.stride + j];
      c.data[i * c.stride + j] = total;
    }
}

// The same over the first `depth` rows of b.
template <class T>
void multiply(Strided<T> a, const Matrix<T>& b, Index depth, Matrix<T>& c, Into into = kSet,
              Upcoming* upcoming = nullptr) {
  multiply<T>(a, {b[0], b.stride, depth}, {c[0], c.stride, c.n_rows}, c.stride, into, upcoming);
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

// The inner products of NA rows of `a` with NB rows of `b`. They go to out[i * NB + j].
template <int NA, int NB, class T>
INLINE void inner_products(const T* a, Index a_stride, const T* b, Index b_stride, Index length,
                           T* out) {
  Vec<T> sums[NA][NB] = {};
  Index t = 0;
  for (; t + kWidth<T> <= length; t += kWidth<T>) {
    UNROLL for (int i = 0; i < NA; ++i) {
      UNROLL for (int j = 0; j < NB; ++j) sums[i][j] +=
          load(a + i * a_stride + t) * load(b + j * b_stride + t);
    }
  }
  UNROLL for (int i = 0; i < NA; ++i) {
    UNROLL for (int j = 0; j < NB; ++j) out[i * NB + j] = sum(sums[i][j]);
  }
  for (; t < length; ++t)
    for (int k = 0; k < NA * NB; ++k) out[k] += a[k / NB * a_stride + t] * b[k % NB * b_stride + t];
}

// c += a b', for rows that are `length` long. With kAddUpper, it leaves out much of the lower half.
template <class T>
NOINLINE void multiply_rows(Rows<const T> a, Rows<const T> b, Index length, Matrix<T>& c,
                            Into into) {
  for (Index j = 0; j < b.count; j += 3) {
    const Index wide = std::min<Index>(3, b.count - j);
    for (Index i = 0; i < (into == kAddUpper ? j + wide : a.count); i += 4) {
      const Index tall = std::min<Index>(4, a.count - i);
      const T *left = a.data + i * a.stride, *right = b.data + j * b.stride;
      T found[12];
      if (tall == 4 && wide == 3)
        inner_products<4, 3>(left, a.stride, right, b.stride, length, found);
      for (Index r = 0; r < tall; ++r)
        for (Index k = 0; k < wide; ++k) {
          if (tall < 4 || wide < 3)
            inner_products<1, 1>(left + r * a.stride, 0, right + k * b.stride, 0, length,
                                 &found[3 * r + k]);
          c[i + r][j + k] += found[3 * r + k];
        }
    }
  }
}
