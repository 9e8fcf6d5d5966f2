// Burg's and Levinson's recursions over the order, with a row in each lane.
//
// Each order m adds k times the reversed polynomial to it. Levinson's k comes from the lagged
// products alone. Burg's, in the form of Vos (2013), also needs the signal's two ends.
#include "entry.h"
#include "products.h"
#include "threads.h"

namespace {

using V = Vec<double>;

// The sum of a[j] b[j * step] for j from 0 to m.
V dot(const V* a, const V* b, Index step, Index m) {
  V total = {};
  for (Index j = 0; j <= m; ++j) total += a[j] * b[j * step];
  return total;
}

// a[j] += k a[m - j] for j from 0 to m.
void reflect(V* a, V k, Index m) {
  for (Index j = 0; 2 * j <= m; ++j) {
    const V low = a[j], high = a[m - j];
    a[j] = low + k * high, a[m - j] = high + k * low;
  }
}

void levinson(const V* products, Index order, double n, double floor, V* a, V* errors) {
  V error = products[0] / n * (1 + floor);
  for (Index m = 1; m <= order; ++m) {
    const V k = error == 0 ? V{} : -dot(a, products + m, -1, m) / n / error;
    reflect(a, k, m);
    errors[m - 1] = error *= 1 - k * k;
  }
}

// `image` is the covariance of the forward and backward errors times the polynomial, and `row` is
// that matrix's newest row.
void burg(const V* products, Index order, double n, double floor, V* a, V* errors, V* image,
          V* row) {
  const V *head = products + order + 1, *tail = head + order + 1;
  image[0] = 2 * (1 + floor) * products[0] - (head[0] * head[0] + tail[0] * tail[0]);
  image[1] = row[0] = 2 * products[1];
  for (Index m = 1; m <= order; ++m) {
    const V energy = dot(a, image, 1, m);
    V k = energy == 0 ? V{} : -dot(a, image + m, -1, m) / energy;
    k = k > 1 ? splat(1.0) : k < -1 ? splat(-1.0) : k;
    reflect(a, k, m);
    errors[m - 1] = (1 - k * k) * (energy < 0 ? V{} : energy) / (2 * (n - m));
    if (m == order) break;
    for (Index j = m; j > 0; --j)
      row[j] = row[j - 1] - (head[j - 1] * head[m] + tail[j - 1] * tail[m]);
    row[0] = 2 * products[m + 1];
    reflect(image, k, m);
    for (const V* end : {head + m, tail + m}) {
      const V lost = dot(a, end, -1, m);
      for (Index j = 0; j <= m; ++j) image[j] -= end[-j] * lost;
    }
    image[m + 1] = dot(a, row, 1, m);
  }
}

// digests: (row, 3, order + 1), the lagged products, the head and the reversed tail.
// y: (row, 2 order), the coefficients and then the error variance at each order.
void autoregression(In<double> digests, Index n, bool by_burg, double floor, Out<double> y) {
  constexpr Index width = kWidth<double>;
  const Index size = digests.size[2], order = size - 1;
  parallel(ceil_div(y.size[0], width), 6.0 * width * size * size, 0, [&](Tasks& tasks) {
    std::vector<V> given(3 * size), found(1 + 2 * order), image(size), row(size);
    for (Index task; tasks.next(task);) {
      for (Index part = 0; part < 3; ++part)
        to_lanes(digests.rows(task * width, part), size, &given[part * size]);
      std::fill(found.begin(), found.end(), V{});
      V *const a = found.data(), *const errors = a + size;
      a[0] = splat(1.0);
      if (by_burg)
        burg(given.data(), order, n, floor, a, errors, image.data(), row.data());
      else
        levinson(given.data(), order, n, floor, a, errors);
      for (Index j = 1; j <= order; ++j) a[j] = -a[j];
      from_lanes(y.rows(task * width), 2 * order, a + 1);
    }
  });
}

// The digests of each row less its mean, by direct sums in float64.
template <class T>
void ar_digest(In<T> x, Index order, Out<double> y) {
  constexpr int kLags = 6;
  const Index n = x.size[1], length = round_up(n, kWidth<double>);
  parallel(x.size[0], 2.0 * n * (order + 8), 8.0 * n, [&](Tasks& tasks) {
    Matrix<double> buffer(1, length + order + kLags);
    std::vector<double> products(order + kLags);
    double* const own = buffer[0];
    for (Index row; tasks.next(row);) {
      const T* const samples = x.at(row);
      for (Index t = 0; t < n; ++t) own[t] = double(samples[t]) - samples[0];  // a constant gives 0
      V total = {};
      for (Index k = 0; k < length / kWidth<double>; ++k) total += buffer.row(0)[k];
      const double mean = sum(total) / n;
      for (Index t = 0; t < n; ++t) own[t] -= mean;
      for (Index lag = 0; lag <= order; lag += kLags)
        inner_products<1, kLags>(own, 0, own + lag, 1, length, &products[lag]);
      for (Index k = 0; k <= order; ++k)
        y.at(row, 0)[k] = products[k], y.at(row, 1)[k] = own[k], y.at(row, 2)[k] = own[n - 1 - k];
    }
  });
}

}  // namespace

KERNEL(ar_digest)
KERNEL_OF(autoregression, autoregression, autoregression)
