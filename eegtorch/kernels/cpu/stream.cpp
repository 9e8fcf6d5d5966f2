// One chunk of a stream through a bank of linear systems, with a row in each lane:
//
//   (state', y) = (state, x) M
//
// M is dense, and is the portable form's own, so a stream's state means the same in both forms.
#include "entry.h"
#include "threads.h"

namespace {

constexpr Index kBlock = 256;  // samples in the buffer at once

// x: (row, time). system: (band, n + 1, n + 1). before, after: (row, band, n).
// y: (row, band, time). The state and the sums are float64, whatever the signal is.
template <class T>
void stream(In<T> x, In<double> before, In<double> system, Out<T> y, Out<double> after) {
  using V = Vec<double>;
  constexpr Index width = kWidth<double>;
  const Index n_bands = y.size[1], length = y.size[2], n = before.size[2];
  const Index n_tasks = ceil_div(x.size[0], width) * n_bands, padded = round_up(n + 1, 3);
  parallel(n_tasks, width * length * padded * padded, 0, [&](Tasks& tasks) {
    const FlushSubnormals flush;
    std::vector<V> now(padded), next(padded), signal(kBlock);
    Matrix<double> m(n + 1, padded);
    for (Index task; tasks.next(task);) {
      const Index row = task / n_bands * width, band = task % n_bands;
      const Index n_rows = std::min(width, x.size[0] - row);
      for (Index i = 0; i <= n; ++i) std::copy_n(system.at(band, i), n + 1, m[i]);
      to_lanes(before.rows(row, band), n, now.data());
      for (Index first = 0; first < length; first += kBlock) {
        const Index count = std::min(kBlock, length - first);
        for (Index r = 0; r < n_rows; ++r)
          for (Index t = 0; t < count; ++t) signal[t][r] = x.at(row + r)[first + t];
        for (Index t = 0; t < count; ++t) {
          now[n] = signal[t];
          for (Index j = 0; j < padded; j += 3) {
            V sums[3] = {};
            for (Index i = 0; i <= n; ++i)
              for (int k = 0; k < 3; ++k) sums[k] += m[i][j + k] * now[i];
            for (int k = 0; k < 3; ++k) next[j + k] = sums[k];
          }
          signal[t] = next[n];
          now.swap(next);
        }
        for (Index r = 0; r < n_rows; ++r)
          for (Index t = 0; t < count; ++t) y.at(row + r, band)[first + t] = signal[t][r];
      }
      from_lanes(after.rows(row, band), n, now.data());
    }
  });
}

}  // namespace

KERNEL(stream)
