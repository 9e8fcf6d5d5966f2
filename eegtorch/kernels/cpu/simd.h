// Vectors of the width that this build is for, in the portable notation of GCC and Clang.
//
// A recursion cannot be vectorised along time. So most kernels give each lane of a vector its own
// row or matrix: they transpose into a buffer that stays in cache, work there, and transpose out.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>
#include <utility>
#include <vector>

#define INLINE inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 16")  // early, so that a small array stays in registers

using Index = std::int64_t;

template <class T>
struct VectorOf {
  typedef T Type __attribute__((vector_size(VECTOR_BYTES)));
};
template <class T>
using Vec = typename VectorOf<T>::Type;
template <class V>
using Scalar = std::decay_t<decltype(std::declval<V>()[0])>;
template <class T>
constexpr int kWidth = VECTOR_BYTES / sizeof(T);
template <class T>
constexpr T kEps = std::numeric_limits<T>::epsilon();
template <class T>
constexpr T kNaN = std::numeric_limits<T>::quiet_NaN();
constexpr double kPi = 3.14159265358979323846;

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index b) { return ceil_div(a, b) * b; }

template <class T>
INLINE Vec<T> splat(T value) {
  return value - Vec<T>{};
}

template <class T>
INLINE Vec<T> load(const T* from) {
  Vec<T> v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

template <class T>
INLINE void store(T* to, Vec<T> v) {
  std::memcpy(to, &v, sizeof v);
}

template <class V>
INLINE V magnitude(V v) {
  return v < 0 ? -v : v;
}

template <class V>
INLINE V larger(V a, V b) {
  return a > b ? a : b;
}

template <class V>
INLINE V root(V v) {
  Scalar<V> lanes[kWidth<Scalar<V>>];
  store(lanes, v);
#pragma omp simd
  for (int k = 0; k < kWidth<Scalar<V>>; ++k) lanes[k] = std::sqrt(lanes[k]);
  return load(lanes);
}

// Lane k of the result is lane Pick::of(k) of a and b laid end to end.
template <class Pick, class V, int... K>
INLINE V shuffle(V a, V b, std::integer_sequence<int, K...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, Pick::of(K, sizeof...(K))...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){Pick::of(K, sizeof...(K))...});
#endif
}

template <class Pick, class V>
INLINE V shuffle(V a, V b) {
  return shuffle<Pick>(a, b, std::make_integer_sequence<int, kWidth<Scalar<V>>>{});
}

// Within each group of Size lanes, interleaves the lower or upper halves of a and b.
template <int Size, int Upper>
struct Zip {
  static constexpr int of(int k, int n) {
    return k % 2 * n + k / Size * Size + Upper * Size / 2 + k % Size / 2;
  }
};

// Takes the even or the odd groups of Size lanes, from a and b in turn.
template <int Size, int Odd>
struct Alternate {
  static constexpr int of(int k, int n) {
    return k / Size % 2 * n + k / (2 * Size) * 2 * Size + Odd * Size + k % Size;
  }
};

template <class V, int Size = kWidth<Scalar<V>> / 2>
INLINE Scalar<V> sum(V v) {
  v = shuffle<Alternate<Size, 0>>(v, v) + shuffle<Alternate<Size, 1>>(v, v);
  if constexpr (Size > 1) return sum<V, Size / 2>(v);
  return v[0];
}

template <int Size, class V>
INLINE void exchange_groups(V* tile) {
  constexpr int n = kWidth<Scalar<V>>;
  if constexpr (Size < n) {
    UNROLL for (int i = 0; i < n; ++i) {
      if (i & Size) continue;
      const V a = tile[i], b = tile[i + Size];
      tile[i] = shuffle<Alternate<Size, 0>>(a, b);
      tile[i + Size] = shuffle<Alternate<Size, 1>>(a, b);
    }
    exchange_groups<2 * Size>(tile);
  }
}

// Transposes a square tile: first within groups of 16 bytes, where shuffles are cheapest.
template <class V>
INLINE void transpose(V* tile) {
  constexpr int n = kWidth<Scalar<V>>, size = 16 / sizeof(Scalar<V>);
  UNROLL for (int round = 1; round < size; round *= 2) {
    V before[n];
    UNROLL for (int i = 0; i < n; ++i) before[i] = tile[i];
    UNROLL for (int i = 0; i < n; i += 2) {
      const int first = i / size * size + i % size / 2;
      tile[i] = shuffle<Zip<size, 0>>(before[first], before[first + size / 2]);
      tile[i + 1] = shuffle<Zip<size, 1>>(before[first], before[first + size / 2]);
    }
  }
  exchange_groups<size>(tile);
}

// Up to one vector's width of rows, `stride` apart.
template <class T>
struct Rows {
  T* data;
  Index stride, count;
};

// Calls tile(t, count) for each square tile of the rows. The last may overlap the one before it.
template <class T, class Tile>
INLINE void each_tile(Rows<T> rows, Index length, Tile tile) {
  constexpr Index n = kWidth<T>;
  if (rows.count >= n)
    for (Index t = 0; t < length; t += n) tile(std::min(t, length - n), n);
  else
    for (Index t = 0; t < length; t += n) tile(std::min(t, length - n), rows.count);
}

// lanes[t * step][r] = rows[r][t] for t below `length`. Lanes without a row get zeros.
template <class T>
NOINLINE void to_lanes(Rows<const T> rows, Index length, Vec<T>* lanes, Index step = 1) {
  constexpr int n = kWidth<T>;
  if (length >= n)
    return each_tile(rows, length, [=](Index t, Index count) __attribute__((always_inline)) {
      Vec<T> tile[n];
      UNROLL for (int r = 0; r < n; ++r) tile[r] =
          r < count ? load(rows.data + r * rows.stride + t) : Vec<T>{};
      transpose(tile);
      UNROLL for (int k = 0; k < n; ++k) lanes[(t + k) * step] = tile[k];
    });
  for (Index t = 0; t < length; ++t) {
    T column[n] = {};
    for (int r = 0; r < std::min<Index>(n, rows.count); ++r)
      column[r] = rows.data[r * rows.stride + t];
    lanes[t * step] = load(column);
  }
}

// The reverse of to_lanes.
template <class T>
NOINLINE void from_lanes(Rows<T> rows, Index length, const Vec<T>* lanes, Index step = 1) {
  constexpr int n = kWidth<T>;
  if (length >= n)
    return each_tile(rows, length, [=](Index t, Index count) __attribute__((always_inline)) {
      Vec<T> tile[n];
      UNROLL for (int k = 0; k < n; ++k) tile[k] = lanes[(t + k) * step];
      transpose(tile);
      UNROLL for (int r = 0; r < n; ++r) if (r < count)
          store(rows.data + r * rows.stride + t, tile[r]);
    });
  for (Index t = 0; t < length; ++t)
    for (int r = 0; r < std::min<Index>(n, rows.count); ++r)
      rows.data[r * rows.stride + t] = lanes[t * step][r];
}

// A matrix of zeros, whose rows are aligned and padded to whole vectors.
template <class T>
struct Matrix {
  Index n_rows, n_columns, stride;
  std::vector<Vec<T>> vectors;

  Matrix(Index n_rows, Index n_columns)
      : n_rows(n_rows),
        n_columns(n_columns),
        stride(round_up(n_columns, kWidth<T>)),
        vectors(n_rows * stride / kWidth<T>) {}
  Vec<T>* row(Index i) { return vectors.data() + i * (stride / kWidth<T>); }
  T* operator[](Index i) { return reinterpret_cast<T*>(row(i)); }
  const T* operator[](Index i) const { return const_cast<Matrix&>(*this)[i]; }
  Rows<const T> rows() const { return {(*this)[0], stride, n_rows}; }
  void clear() { std::fill(vectors.begin(), vectors.end(), Vec<T>{}); }
};
