// PARAFAC by alternating least squares, one tensor a thread through all its sweeps, so that the
// tensor stays in cache. X is (product of the short modes, long mode). A sweep is
//
//   long = G^-1 K X,   then for each short mode   factor = G^-1 (long X' against the others)
//
// with K the Khatri-Rao product of the short factors, and G the entrywise product of the other
// factors' Gram matrices. The momentum, the stopping rule and the non-negative updates are those
// of the portable form, decomposition/_als.py.
#include "eigen.h"
#include "entry.h"
#include "products.h"
#include "threads.h"

namespace {

constexpr Index kLargestGram = 256;  // a longer mode keeps its given start

template <class T>
T inner(const T* a, const T* b, Index length) {
  Vec<T> total = {};
  for (Index t = 0; t < length; t += kWidth<T>) total += load(a + t) * load(b + t);
  return sum(total);
}

// to = keep to + factor from
template <class T>
void blend(T* to, T keep, T factor, const T* from, Index length) {
  for (Index t = 0; t < length; t += kWidth<T>)
    store(to + t, keep * load(to + t) + factor * load(from + t));
}

template <class T>
class Fit {
  using Factors = std::vector<Matrix<T>>;  // a row a component, and a spare one if the rank is odd

 public:
  Fit(In<Index> sizes, Index n_rows, Index length, Index rank, bool nonnegative)
      : rank_(rank),
        pairs_(round_up(rank, 2)),
        nonnegative_(nonnegative),
        x_(round_up(n_rows, 4), length),
        long_(pairs_, length),
        unit_(long_),
        target_(long_),
        outer_(pairs_, x_.n_rows),
        partial_(outer_),
        products_(rank, rank),
        root_(products_),
        weights_(rank),
        n_rows_(n_rows) {
    for (Index mode = 0; mode < sizes.size[0]; ++mode)
      current_.emplace_back(pairs_, sizes.data[mode]);
    previous_ = ahead_ = fresh_ = targets_ = solved_ = current_;
    grams_.assign(current_.size() + 1, products_);
  }

  // Takes a tensor, scaled to a peak of 1 so that no square leaves the range. Returns the scale.
  T read(In<T> x, In<T> start, Index item, bool principal) {
    Vec<T> peaks = {};
    for (Index i = 0; i < n_rows_; ++i) {
      std::copy_n(x.at(item, i), x_.n_columns, x_[i]);
      std::fill(x_[i] + x_.n_columns, x_[i + 1], T(0));
      for (Index t = 0; t < x_.stride; t += kWidth<T>)
        peaks = larger(magnitude(load(x_[i] + t)), peaks);
    }
    T peak = 0;
    for (int k = 0; k < kWidth<T>; ++k) peak = std::max(peak, peaks[k]);
    const T scale = peak > 0 ? 1 / peak : 1;
    for (Vec<T>* v = x_.row(0); v < x_.row(n_rows_); ++v) *v *= scale;
    for (auto* matrix : {&long_, &unit_, &target_}) matrix->clear();  // of an earlier tensor's NaN
    Index first = 0, before = 1;
    for (size_t mode = 0; mode < current_.size(); ++mode) {
      Matrix<T>& factor = current_[mode];
      factor.clear(), targets_[mode].clear();
      for (Index r = 0; r < rank_; ++r)
        std::copy_n(start.at(item, r) + first, factor.n_columns, factor[r]);
      if (principal && factor.n_columns <= kLargestGram) start_from_eigenvectors(factor, before);
      for (auto& v : factor.vectors) v = nonnegative_ ? magnitude(v) : v;
      first += factor.n_columns, before *= factor.n_columns;
    }
    return scale;
  }

  // Returns the number of sweeps, and whether it converged.
  std::pair<Index, bool> solve(Index max_iter, double tol) {
    previous_ = current_;
    double last_fit = 0;
    Index count = 0, streak = 0;
    bool converged = false;
    while (count < max_iter && !converged) {
      each([&](size_t mode, size_t k) {
        const Vec<T> now = current_[mode].vectors[k];
        const Vec<T> ahead = now + T(streak) / (streak + 3) * (now - previous_[mode].vectors[k]);
        ahead_[mode].vectors[k] = nonnegative_ ? (ahead < 0 ? Vec<T>{} : ahead) : ahead;
      });
      fresh_ = ahead_, previous_ = current_;
      const double fit = sweep(count++ > 0);
      Vec<T> slope = {}, beyond = {};
      each([&](size_t mode, size_t k) {
        const Vec<T> fresh = fresh_[mode].vectors[k], step = fresh - current_[mode].vectors[k];
        slope += (fresh - ahead_[mode].vectors[k]) * step;
        beyond = magnitude(step) <= T(tol) ? beyond : splat<T>(1);
      });
      const bool accepted = fit >= last_fit * (1 - 64 * kEps<T>) || streak == 0;
      if (accepted) current_ = fresh_, last_fit = fit;
      streak = accepted && sum(slope) >= 0 ? streak + 1 : 0;
      converged = tol && accepted && sum(beyond) == 0;
    }
    update_long(current_, true, 10);
    return {count, converged};
  }

  // Returns the relative error, from the residual itself.
  T write(Out<T> shorts, Out<T> longs, Index item) {
    for (Index r = 0; r < rank_; ++r) {
      T* place = shorts.at(item, r);
      for (const auto& factor : current_) place = std::copy_n(factor[r], factor.n_columns, place);
      std::copy_n(long_[r], long_.n_columns, longs.at(item, r));
    }
    double total = 0, residual = 0;
    for (Index i = 0; i < n_rows_; ++i) {
      total += inner(x_[i], x_[i], x_.stride);
      for (Index r = 0; r < rank_; ++r) blend<T>(x_[i], 1, -outer_[r][i], long_[r], x_.stride);
      residual += inner(x_[i], x_[i], x_.stride);
    }
    return total == 0 ? 0 : std::sqrt(residual / total);
  }

 private:
  template <class Visit>
  void each(Visit visit) {
    for (size_t mode = 0; mode < current_.size(); ++mode)
      for (size_t k = 0; k < current_[mode].vectors.size(); ++k) visit(mode, k);
  }

  // The leading eigenvectors of a mode's Gram matrix. `before` counts the earlier modes' entries.
  void start_from_eigenvectors(Matrix<T>& factor, Index before) {
    const Index n = factor.n_columns, length = n_rows_ / before / n * x_.stride;
    Matrix<T> gram(n, n), vectors(n, n);
    for (const T* slab = x_[0]; slab < x_[n_rows_]; slab += n * length)
      multiply_rows<T>({slab, length, n}, {slab, length, n}, length, gram, kAddUpper);
    for (Index i = 0; i < n; ++i)
      for (Index j = 0; j < i; ++j) gram[i][j] = gram[j][i];
    Eigensolver<T> solver(n, true);
    solver.solve({gram[0], 0, 1}, gram.stride);
    solver.result(0, gram[0], &vectors);
    for (Index r = 0; r < std::min(rank_, n); ++r) std::copy_n(vectors[n - 1 - r], n, factor[r]);
  }

  void set_gram(const Matrix<T>& factor, size_t mode) {
    for (Index r = 0; r < rank_; ++r)
      for (Index s = 0; s <= r; ++s)
        grams_[mode][r][s] = grams_[mode][s][r] = inner(factor[r], factor[s], factor.stride);
  }

  // Solves G factor = target, with G from all modes but one. A non-negative factor is improved a
  // component at a time, from what it holds if that is a guess.
  void update(size_t mode, const Matrix<T>& target, Matrix<T>& factor, bool guessed,
              int sweeps = 2) {
    const Index length = factor.stride;
    for (Index r = 0; r < rank_; ++r)
      for (Index s = 0; s < rank_; ++s) {
        products_[r][s] = 1;
        for (size_t k = 0; k < grams_.size(); ++k)
          products_[r][s] *= k == mode ? 1 : grams_[k][r][s];
      }
    const auto clamp = [&](Index r) {
      for (Vec<T>* v = factor.row(r); v < factor.row(r + 1); ++v) *v = *v < 0 ? Vec<T>{} : *v;
    };
    if (!nonnegative_ || !guessed) {
      // Cholesky's method. Collinear components make G singular, so it gets a ridge.
      const T ridge = 2 * rank_ * kEps<T>;
      factor = target;
      for (Index r = 0; r < rank_; ++r)
        for (Index s = 0; s <= r; ++s) {
          double rest = products_[r][s];
          for (Index k = 0; k < s; ++k) rest -= double(root_[r][k]) * root_[s][k];
          root_[r][s] = s < r ? rest / root_[s][s] : std::sqrt(std::max(rest, 0.0) + ridge);
          blend<T>(factor[r], s < r ? 1 : 1 / root_[r][r], s < r ? -root_[r][s] : 0, factor[s],
                   length);
        }
      for (Index r = rank_; r--;)
        for (Index s = rank_; s-- > r;)
          blend<T>(factor[r], s > r ? 1 : 1 / root_[r][r], s > r ? -root_[s][r] : 0, factor[s],
                   length);
      for (Index r = 0; nonnegative_ && r < rank_; ++r) clamp(r);
    }
    for (Index k = 0; nonnegative_ && k < sweeps * rank_; ++k) {
      const Index r = k % rank_;
      const T diagonal = std::max(products_[r][r], kEps<T>);
      blend<T>(factor[r], 1 - products_[r][r] / diagonal, 1 / diagonal, target[r], length);
      for (Index s = 0; s < rank_; ++s)
        if (s != r) blend<T>(factor[r], 1, -products_[r][s] / diagonal, factor[s], length);
      clamp(r);
    }
  }

  // Unit rows, whose norms go to `weights_`. A row of zeros leaves `unit` alone, so it can revive.
  void normalise(const Matrix<T>& factor, Matrix<T>& unit) {
    for (Index r = 0; r < rank_; ++r) {
      weights_[r] = std::sqrt(inner(factor[r], factor[r], factor.stride));
      for (Index t = 0; weights_[r] > 0 && t < factor.stride; t += kWidth<T>)
        store(unit[r] + t, load(factor[r] + t) / weights_[r]);
    }
  }

  // Component r of the Khatri-Rao product of the modes from `first` up to `end`. Returns its size.
  Index khatri_rao(const Factors& factors, size_t first, size_t end, Index r, T* outer) const {
    Index size = 1;
    outer[0] = 1;
    for (size_t mode = end; mode-- > first; size *= factors[mode].n_columns)
      for (Index i = factors[mode].n_columns; i--;) {
        const T entry = factors[mode][r][i];
        for (Index k = 0; k < size; ++k) outer[i * size + k] = entry * outer[k];
      }
    return size;
  }

  void update_long(const Factors& factors, bool guessed, int sweeps = 2) {
    for (size_t mode = 0; mode < factors.size(); ++mode) set_gram(factors[mode], mode);
    for (Index r = 0; r < rank_; ++r) khatri_rao(factors, 0, factors.size(), r, outer_[r]);
    target_.clear();
    for (Index i = 0, length = x_.stride; i < n_rows_; i += 4)
      for (Index r = 0; r < rank_; r += 2) {
        T *const out[2] = {target_[r], target_[r + 1]}, w[2][4];
        const T* const rows = x_[i];
        for (int k = 0; k < 8; ++k) w[k / 4][k % 4] = outer_[r + k / 4][i + k % 4];
        for (Index t = 0; t < length; t += kWidth<T>) {
          Vec<T> sums[2] = {load(out[0] + t), load(out[1] + t)};
          for (int k = 0; k < 4; ++k)
            for (int s = 0; s < 2; ++s) sums[s] += w[s][k] * load(rows + k * length + t);
          store(out[0] + t, sums[0]), store(out[1] + t, sums[1]);
        }
      }
    update(factors.size(), target_, long_, guessed, sweeps);
  }

  // Updates `fresh_`, and returns the squares that the long factor explains.
  double sweep(bool guessed) {
    const size_t n_modes = fresh_.size();
    update_long(fresh_, guessed);
    double fit = 0;
    for (Index r = 0; r < rank_; ++r) {
      fit += (nonnegative_ ? 2 : 1) * inner(target_[r], long_[r], long_.stride);
      for (Index s = 0; nonnegative_ && s < rank_; ++s)
        fit -= products_[r][s] * inner(long_[r], long_[s], long_.stride);
    }
    unit_.clear(), normalise(long_, unit_), set_gram(unit_, n_modes);
    for (Index i = round_up(n_rows_, 4); (i -= 4) >= 0;)  // the last rows are still in cache
      for (Index r = 0; r < rank_; r += 2) {
        T found[8];
        inner_products<2, 4>(unit_[r], x_.stride, x_[i], x_.stride, x_.stride, found);
        for (int k = 0; k < 8; ++k) partial_[r + k / 4][i + k % 4] = found[k];
      }
    for (size_t mode = 0; mode < n_modes; ++mode) {
      Matrix<T>&target = targets_[mode], &factor = solved_[mode];
      target.clear();
      for (Index r = 0; r < rank_; ++r) {
        T *const before = outer_[0], *const after = outer_[1];
        const Index n_before = khatri_rao(fresh_, 0, mode, r, before);
        const Index n_after = khatri_rao(fresh_, mode + 1, n_modes, r, after);
        const T* entry = partial_[r];
        for (Index b = 0; b < n_before; ++b)
          for (Index i = 0; i < target.n_columns; ++i) {
            T total = 0;
            for (Index a = 0; a < n_after; ++a) total += after[a] * *entry++;
            target[r][i] += before[b] * total;
          }
        for (Index i = 0; i < factor.stride; ++i) factor[r][i] = weights_[r] * fresh_[mode][r][i];
      }
      update(mode, target, factor, true), normalise(factor, fresh_[mode]),
          set_gram(fresh_[mode], mode);
    }
    for (Index r = 0; nonnegative_ && r < rank_; ++r)
      blend<T>(long_[r], 0, weights_[r], unit_[r], long_.stride);
    return fit;
  }

  const Index rank_, pairs_;
  const bool nonnegative_;
  Matrix<T> x_, long_, unit_, target_, outer_, partial_, products_, root_;
  Factors current_, previous_, ahead_, fresh_, targets_, solved_, grams_;
  std::vector<T> weights_;
  const Index n_rows_;
};

// x: (item, product, long). start, shorts: (item, rank, the short sizes summed).
// longs: (item, rank, long). report: (item, 2), the scale and the error.
// progress: (item, 2), the sweeps and whether it converged.
template <class T>
void parafac(In<T> x, In<T> start, In<Index> sizes, bool principal, Index max_iter, double tol,
             bool nonnegative, Out<T> shorts, Out<T> longs, Out<T> report, Out<Index> progress) {
  const double size = x.size[1] * x.size[2];
  parallel(x.size[0], 2 * size * start.size[1] * std::min<Index>(max_iter, 20), size * sizeof(T),
           [&](Tasks& tasks) {
             const FlushSubnormals flush;
             Fit<T> fit(sizes, x.size[1], x.size[2], start.size[1], nonnegative);
             for (Index item; tasks.next(item);) {
               report.at(item)[0] = fit.read(x, start, item, principal);
               std::tie(progress.at(item)[0], progress.at(item)[1]) = fit.solve(max_iter, tol);
               report.at(item)[1] = fit.write(shorts, longs, item);
             }
           });
}

}  // namespace

KERNEL(parafac)
