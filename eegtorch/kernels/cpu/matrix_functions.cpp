// Functions of symmetric matrices. For X = U' diag(w) U, by the Daleckii-Krein formula:
//
//   f(X) = U' diag(f(w)) U,   dX = U' (L * (U dY U')) U,   L_ij = (f(w_i) - f(w_j)) / (w_i - w_j)
#include "eigen.h"
#include "entry.h"
#include "products.h"
#include "threads.h"

namespace {

enum Function { kLog, kExp, kSqrt, kInvSqrt };

// The eigenvalues of one matrix as the function sees them, in float64.
struct Spectrum {
  Function function;
  std::vector<double> w, f;
  Index n_floored = 0;  // those raised to the rounding error of the largest, which come first

  Spectrum(Index function, Index n) : function(Function(function)), w(n), f(n) {}

  template <class T>
  void set(const T* values) {
    const double least = std::max(kEps<T> * values[w.size() - 1], std::numeric_limits<T>::min());
    n_floored = 0;
    for (size_t i = 0; i < w.size(); ++i) {
      const bool floored = function != kExp && values[i] < least;
      n_floored += floored, w[i] = floored ? least : values[i];
      f[i] = function == kLog    ? std::log(w[i])
             : function == kExp  ? std::exp(w[i])
             : function == kSqrt ? std::sqrt(w[i])
                                 : 1 / std::sqrt(w[i]);
    }
  }

  // Multiplies by row i of L. Where the eigenvalues are close, a series avoids the cancellation.
  template <class T>
  void times_slopes(Index i, T* row) const {
    const Index n = w.size();
    const double wi = w[i], fi = f[i], *wj = w.data(), *fj = f.data();
    const auto each = [&](auto slope) {
#pragma omp simd
      for (Index j = 0; j < n; ++j) row[j] *= slope(wi - wj[j], wi + wj[j], fj[j]);
    };
    const auto series = [](double z, double c1, double c2, double c3, double c4, double c5) {
      return 1 + z * z * (c1 + z * z * (c2 + z * z * (c3 + z * z * (c4 + z * z * c5))));
    };
    if (function == kLog)  // 2 atanh(z) / gap
      each([&](double gap, double total, double other) {
        const double z = gap / total, near = 2 * series(z, 1. / 3, 1. / 5, 1. / 7, 1. / 9, 1. / 11);
        return std::abs(z) < 0.05 ? near / total : (fi - other) / gap;
      });
    if (function == kExp)  // the mean of the two values, times tanh(z) / z
      each([&](double gap, double, double other) {
        const double near =
            series(gap / 2, -1. / 3, 2. / 15, -17. / 315, 62. / 2835, -1382. / 155925);
        return std::abs(gap) < 0.1 ? near * (fi + other) / 2 : (fi - other) / gap;
      });
    if (function == kSqrt) each([&](double, double, double other) { return 1 / (fi + other); });
    if (function == kInvSqrt)
      each([&](double, double, double other) { return -fi * other * (fi * other / (fi + other)); });
    if (i < n_floored) std::fill_n(row, n_floored, T(0));
  }
};

// x, y, vectors: (item, n, n). values: (item, n).
template <class T>
void matrix_function(In<T> x, Index function, bool keep, Out<T> y, Out<T> values, Out<T> vectors) {
  const Index n = x.size[1], n_tasks = ceil_div(x.size[0], kWidth<T>);
  parallel(n_tasks, 10.0 * kWidth<T> * n * n * (n + 30), Eigensolver<T>::bytes(n),
           [&](Tasks& tasks) {
             Eigensolver<T> solver(n, true);
             Spectrum spectrum(function, n);
             Matrix<T> u(n, n), scaled(n, n);
             for (Index task; tasks.next(task);) {
               const Index first = task * kWidth<T>;
               solver.solve(x.rows(first), x.stride[1]);
               for (Index item = first; item < std::min(first + kWidth<T>, x.size[0]); ++item) {
                 solver.result(item - first, values.at(item), &u);
                 spectrum.set(values.at(item));
                 for (Index i = 0; i < n; ++i)
                   for (Index j = 0; j < u.stride; j += kWidth<T>)
                     store(scaled[i] + j, T(spectrum.f[i]) * load(u[i] + j));
                 multiply<T>(transposed(u), scaled.rows(), {y.at(item), y.stride[1], n}, n);
                 for (Index i = 0; keep && i < n; ++i) std::copy_n(u[i], n, vectors.at(item, i));
               }
             }
           });
}

template <class T>
void matrix_function_backward(In<T> grad, In<T> values, In<T> vectors, Index function,
                              Out<T> of_x) {
  const Index n = grad.size[1];
  parallel(grad.size[0], 4.0 * n * n * (n + 30), 32.0 * n * n, [&](Tasks& tasks) {
    Spectrum spectrum(function, n);
    Matrix<T> u(n, n), v(n, n), a(n, n), b(n, n);
    for (Index item; tasks.next(item);) {
      spectrum.set(values.at(item));
      transpose_into<T>({grad.at(item), grad.stride[1], n}, n, a);
      for (Index i = 0; i < n; ++i) {
        std::copy_n(vectors.at(item, i), n, u[i]);
        const T* row = grad.at(item, i);
        for (Index j = 0; j < n; ++j) a[i][j] = (a[i][j] + row[j]) / 2;
      }
      transpose_into(u, v);
      multiply(plain(a), v, n, b);
      multiply(plain(u), b, n, a);
      for (Index i = 0; i < n; ++i) spectrum.times_slopes(i, a[i]);
      multiply(plain(a), u, n, b);
      multiply<T>(plain(v), b.rows(), {of_x.at(item), of_x.stride[1], n}, n);
    }
  });
}

template <class T>
void eigenvalues(In<T> x, Out<T> values) {
  const Index n = x.size[1], n_tasks = ceil_div(x.size[0], kWidth<T>);
  parallel(n_tasks, 2.0 * kWidth<T> * n * n * (n + 100), Eigensolver<T>::bytes(n),
           [&](Tasks& tasks) {
             Eigensolver<T> solver(n, false);
             for (Index task; tasks.next(task);) {
               const Index first = task * kWidth<T>;
               solver.solve(x.rows(first), x.stride[1]);
               for (Index item = first; item < std::min(first + kWidth<T>, x.size[0]); ++item)
                 solver.result(item - first, values.at(item));
             }
           });
}

}  // namespace

KERNEL(matrix_function)
KERNEL(matrix_function_backward)
KERNEL(eigenvalues)
