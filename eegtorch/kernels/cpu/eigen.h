// A = U' diag(w) U for symmetric matrices, one in each lane.
//
// Householder reflections make A tridiagonal, and the implicit QL method makes it diagonal. Each
// lane deflates at its own pace, and is rotated by exactly the identity while it waits, so its
// bytes do not depend on its neighbours. The reflections and rotations are recorded, and then
// applied to a strip of U at a time, which stays in L1.
#pragma once

#include <numeric>

#include "simd.h"

template <class T>
class Eigensolver {
  using V = Vec<T>;
  static constexpr int kLanes = kWidth<T>, kStrip = 4;
  static constexpr int kPeak = 20;  // matrices are scaled to 2^20, so that no square underflows

 public:
  Eigensolver(Index n, bool with_vectors)
      : n_(n),
        a_(n * (n + 1)),
        u_(with_vectors ? n * (n + 1) : 0),
        strip_(n * kStrip),
        d_(n),
        e_(n),
        p_(n),
        beta_(n),
        unsorted_(with_vectors ? kLanes * n : 0, n),
        order_(n) {}

  static double bytes(Index n) { return 6.0 * n * n * sizeof(V); }

  // Decomposes the symmetric parts of matrices whose rows are `down` apart.
  void solve(Rows<const T> matrices, Index down) {
    for (Index i = 0; i < n_; ++i)
      to_lanes<T>({matrices.data + i * down, matrices.stride, matrices.count}, n_, row(i));
    normalise();
    tridiagonalise();
    diagonalise();
    if (u_.empty()) return;
    for (Index first = 0; first < n_; first += kStrip) replay(first);
    for (Index i = 0; i < n_; ++i)
      from_lanes<T>({unsorted_[i], n_ * unsorted_.stride, kLanes}, n_, &u_[i * (n_ + 1)]);
  }

  // One lane's eigenvalues in ascending order, and their vectors as rows. All are NaN for a matrix
  // that is not finite.
  void result(int lane, T* values, Matrix<T>* vectors = nullptr) {
    std::iota(order_.begin(), order_.end(), 0);
    const bool good = spoilt_[lane] == 0;
    if (good)
      std::sort(order_.begin(), order_.end(),
                [&](Index i, Index j) { return d_[i][lane] < d_[j][lane]; });
    for (Index i = 0; i < n_; ++i) {
      values[i] = good ? std::ldexp(d_[order_[i]][lane], exponent_[lane] - kPeak) : kNaN<T>;
      if (vectors && good) std::copy_n(unsorted_[lane * n_ + order_[i]], n_, (*vectors)[i]);
      if (vectors && !good) std::fill_n((*vectors)[i], n_, kNaN<T>);
    }
  }

 private:
  V* row(Index i) { return &a_[i * (n_ + 1)]; }  // the odd stride spreads a column over the cache
  static T negligible() { return std::ldexp(kEps<T> * std::sqrt(kEps<T>), kPeak); }

  // Leaves the lower triangle of the symmetric part, scaled by a power of two.
  void normalise() {
    V peak = {}, half[2];
    spoilt_ = V{};
    for (Index i = 0; i < n_; ++i)
      for (Index j = 0; j <= i; ++j) {
        const V entry = row(i)[j] = T(0.5) * row(i)[j] + T(0.5) * row(j)[i];
        peak = larger(peak, magnitude(entry)), spoilt_ += 0 * entry;
      }
    for (int lane = 0; lane < kLanes; ++lane) {
      std::frexp(spoilt_[lane] == 0 ? peak[lane] : T(1), &exponent_[lane]);
      const int shift = kPeak - exponent_[lane];  // may exceed the range of one factor
      half[0][lane] = std::ldexp(T(1), shift / 2),
      half[1][lane] = std::ldexp(T(1), shift - shift / 2);
    }
    for (Index i = 0; i < n_; ++i)
      for (Index j = 0; j <= i; ++j) row(i)[j] = spoilt_ == 0 ? row(i)[j] * half[0] * half[1] : V{};
  }

  // From the last row up: I - beta u u' clears the row, whose place u then takes.
  void tridiagonalise() {
    V* const p = p_.data();
    for (Index i = n_ - 1; i > 0; --i) {
      V *const u = row(i), tail = {};
      for (Index k = 0; k < i - 1; ++k) tail += u[k] * u[k];
      const V alpha = u[i - 1], norm = root(tail + alpha * alpha), g = alpha < 0 ? norm : -norm;
      const auto needed = tail > negligible() * negligible();
      const V beta = beta_[i] = needed ? 1 / (norm * norm - alpha * g) : V{};
      d_[i] = u[i], e_[i - 1] = needed ? g : alpha, u[i - 1] = alpha - g;

      Index j = 0;  // p = A u, from the lower triangle, two rows at a time
      if (i % 2) p[0] = row(0)[0] * u[0], ++j;
      for (; j < i; j += 2) {
        const V *r = row(j), *s = row(j + 1), uj = u[j], un = u[j + 1];
        V first = r[j] * uj + s[j] * un, second = s[j] * uj + s[j + 1] * un;
        for (Index k = 0; k < j; ++k)
          first += r[k] * u[k], second += s[k] * u[k], p[k] = (p[k] + r[k] * uj) + s[k] * un;
        p[j] = first, p[j + 1] = second;
      }
      V along = {};
      for (Index k = 0; k < i; ++k) p[k] *= beta, along += p[k] * u[k];
      for (Index k = 0; k < i; ++k) p[k] -= T(0.5) * beta * along * u[k];
      for (j = 0; j < i; ++j) {
        V *const r = row(j), uj = u[j], pj = p[j];
        for (Index k = 0; k <= j; ++k) r[k] = (r[k] - uj * p[k]) - pj * u[k];
      }
    }
    d_[0] = row(0)[0], e_[n_ - 1] = V{};
  }

  void diagonalise() {
    sweeps_.clear(), used_ = 0;
    for (Index count = 0, lowest = 0;; ++count) {
      // Each lane's first block that is not yet diagonal runs from `top` to `bottom`.
      V top = splat<T>(n_), bottom = {}, end = splat<T>(n_ - 1), g = {};
      for (Index i = n_ - 2; i >= lowest; --i) {
        const V bound = kEps<T> / 2 * (magnitude(d_[i]) + magnitude(d_[i + 1])) + negligible();
        const auto small = !(magnitude(e_[i]) > bound);
        e_[i] = small ? V{} : e_[i], end = small ? splat<T>(i) : end;
        top = small ? top : splat<T>(i), bottom = small ? bottom : end;
      }
      Index highest = 0;
      lowest = n_;
      for (int lane = 0; lane < kLanes; ++lane) {
        const Index l = top[lane], m = bottom[lane];
        if (l == n_) continue;
        if (count == 30 * n_) spoilt_[lane] = kNaN<T>;  // not seen to happen; never a wrong number
        const double off = e_[l][lane], ratio = (double(d_[l + 1][lane]) - d_[l][lane]) / (2 * off);
        const double shift =
            d_[l][lane] - off / (ratio + std::copysign(std::sqrt(ratio * ratio + 1), ratio));
        g[lane] = d_[m][lane] - shift;
        lowest = std::min(lowest, l), highest = std::max(highest, m);
      }
      if (lowest == n_ || count == 30 * n_) return;
      chase(top, bottom, g, lowest, highest);
    }
  }

  // One sweep of plane rotations, which chases the bulge that the shift makes up each block.
  void chase(V top, V bottom, V g, Index lowest, Index highest) {
    const V one = splat<T>(1);
    constexpr T least = std::numeric_limits<T>::min() / kEps<T>;
    V s = one, c = one, p = {};
    sweeps_.push_back({lowest, highest});
    if (u_.empty()) used_ = 0;
    if (used_ + n_ > Index(rotations_.size())) rotations_.resize(2 * used_ + n_);
    for (Index i = highest - 1; i >= lowest; --i) {
      const auto active = (top <= T(i)) & (T(i) < bottom), last = top == T(i);
      const V f = s * e_[i], b = c * e_[i], square = f * f + g * g, length = root(square);
      const auto turns = active & (square > least);
      const V sine = turns ? f / length : V{}, cosine = turns ? g / length : one;
      const V below = d_[i + 1] - p, r = (d_[i] - below) * sine + 2 * cosine * b;
      e_[i + 1] = (active & (T(i + 1) < bottom)) ? (turns ? length : g) : e_[i + 1];
      s = active ? sine : s, c = active ? cosine : c;
      p = active ? sine * r : p, g = active ? cosine * r - b : g;
      d_[i + 1] = active ? below + p : d_[i + 1];
      d_[i] = last ? d_[i] - p : d_[i], e_[i] = last ? g : e_[i];
      Rotation& kept = rotations_[used_++];
      kept.sine = sine, kept.cosine = cosine;
    }
  }

  // Columns first ... first + kStrip of U.
  void replay(Index first) {
    V* const z = strip_.data();
    for (Index i = 0; i < n_; ++i)
      for (int k = 0; k < kStrip; ++k) z[i * kStrip + k] = splat<T>(i == first + k);
    for (Index i = n_ - 1; i > 1; --i) {
      const V* const u = row(i);
      V along[kStrip] = {};
      for (Index j = 0; j < i; ++j)
        for (int k = 0; k < kStrip; ++k) along[k] += z[j * kStrip + k] * u[j];
      for (int k = 0; k < kStrip; ++k) along[k] *= beta_[i];
      for (Index j = 0; j < i; ++j) {
        const V entry = u[j];
        for (int k = 0; k < kStrip; ++k) z[j * kStrip + k] -= along[k] * entry;
      }
    }
    const Rotation* rotation = rotations_.data();
    for (const auto& [lowest, highest] : sweeps_) {
      V f[kStrip];
      for (int k = 0; k < kStrip; ++k) f[k] = z[highest * kStrip + k];
      for (Index i = highest - 1, end = lowest; i >= end; --i) {
        const V s = rotation->sine, c = rotation++->cosine;
        for (int k = 0; k < kStrip; ++k) {
          const V here = z[i * kStrip + k];
          z[(i + 1) * kStrip + k] = s * here + c * f[k], f[k] = c * here - s * f[k];
        }
      }
      for (int k = 0; k < kStrip; ++k) z[lowest * kStrip + k] = f[k];
    }
    for (Index i = 0; i < n_; ++i)
      std::copy_n(z + i * kStrip, std::min<Index>(kStrip, n_ - first), &u_[i * (n_ + 1) + first]);
  }

  struct Rotation {
    V sine, cosine;
  };
  const Index n_;
  std::vector<V> a_, u_, strip_, d_, e_, p_, beta_;
  std::vector<Rotation> rotations_;
  Index used_;  // of the rotations
  std::vector<std::pair<Index, Index>> sweeps_;
  Matrix<T> unsorted_;
  std::vector<Index> order_;
  V spoilt_;  // 0, or NaN
  int exponent_[kLanes];
};
