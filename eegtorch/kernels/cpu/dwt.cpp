// The discrete wavelet transform and its transpose, one row at a time through all levels:
//
//   low[k], high[k] = sum_i f[i] x[2 k + 1 - i]   for the two filters f
//
// Split into even and odd samples, a level is a filter from two signals to two at the lower rate.
// So is its transpose, which with the reconstruction filters is the inverse transform.
#include "entry.h"
#include "threads.h"

namespace {

enum Mode { kSymmetric, kReflect, kPeriodic, kConstant, kZero };

// The sample that stands for sample t, which lies outside a row of n; -1 for zero.
Index inside(Index t, Index n, Index mode) {
  const auto wrap = [](Index t, Index period) { return (t % period + period) % period; };
  if (mode == kSymmetric) return std::min(wrap(t, 2 * n), wrap(-1 - t, 2 * n));
  if (mode == kReflect && n > 1) return std::min(wrap(t, 2 * n - 2), wrap(-t, 2 * n - 2));
  return mode == kZero ? -1 : mode == kPeriodic ? wrap(t, n) : std::clamp<Index>(t, 0, n - 1);
}

struct Level {
  Index length, count, start;  // of its input; of each output; of the detail in the result
  std::vector<std::pair<Index, Index>> edges;  // a place in the extended input, and its sample
};

template <class T>
struct Plan {
  Index half, room;  // half the filters' length; the size of a buffer
  std::vector<Level> levels;
  std::vector<T> taps;  // (lag, output, input)

  Plan(In<T> filters, Index length, Index n_levels, Index mode, Index total, bool transposed)
      : half(filters.size[1] / 2), room(length / 2 + 4 * half + 2 * kWidth<T>) {
    const Index overlap = 2 * half - 2;
    for (Index k = 0; k < n_levels; ++k, length = levels.back().count) {
      const Index count = (length + overlap + 1) / 2;
      Level& level = levels.emplace_back(Level{length, count, total -= count, {}});
      for (Index t = -overlap; t < 2 * count; t = t == -1 ? length : t + 1)
        if (t < 0 || t >= length) level.edges.push_back({t + overlap, inside(t, length, mode)});
    }
    require(total == length, "the coefficients have the wrong length");
    for (Index lag = 0; lag < half; ++lag)
      for (int out = 0; out < 2; ++out)
        for (int in = 0; in < 2; ++in)
          taps.push_back(transposed ? filters.at(in)[2 * lag + 1 - out]
                                    : filters.at(out)[overlap + 1 - 2 * lag - in]);
  }

  // out[o][k] = sum of taps[lag, o, i] in[i][k + lag], rounded up to two vectors' width.
  void apply(const Matrix<T>& in, Matrix<T>& out, Index count) const {
    const T *const first = in[0], *const second = in[1], *const all = taps.data();
    T* const results[2] = {out[0], out[1]};
    for (Index k = 0, n_lags = half; k < count; k += 2 * kWidth<T>) {
      Vec<T> sums[2][2][2] = {};
      for (Index lag = 0; lag < n_lags; ++lag)
        for (int v = 0; v < 2; ++v)
          for (int o = 0; o < 2; ++o) {
            sums[v][o][0] += all[4 * lag + 2 * o] * load(first + k + v * kWidth<T> + lag);
            sums[v][o][1] += all[4 * lag + 2 * o + 1] * load(second + k + v * kWidth<T> + lag);
          }
      for (int v = 0; v < 2; ++v)
        for (int o = 0; o < 2; ++o)
          store(results[o] + k + v * kWidth<T>, sums[v][o][0] + sums[v][o][1]);
    }
  }
};

// x: (row, time). filters: (2, tap). y: (row, coefficient), from the coarsest.
template <class T>
void dwt(In<T> x, In<T> filters, Index n_levels, Index mode, Out<T> y) {
  const Plan<T> plan(filters, x.size[1], n_levels, mode, y.size[1], false);
  parallel(x.size[0], 8.0 * plan.half * y.size[1], 4.0 * plan.room * sizeof(T), [&](Tasks& tasks) {
    Matrix<T> phases(2, plan.room), bands(2, plan.room);
    T *const even = phases[0] + plan.half - 1, *const odd = phases[1] + plan.half - 1;
    for (Index row; tasks.next(row);) {
      const T* signal = x.at(row);
      for (const Level& level : plan.levels) {
        for (Index k = 0; k < level.length / 2; ++k)
          even[k] = signal[2 * k], odd[k] = signal[2 * k + 1];
        if (level.length % 2) even[level.length / 2] = signal[level.length - 1];
        for (const auto& [place, t] : level.edges)
          phases[place & 1][place >> 1] = t < 0 ? 0 : signal[t];
        plan.apply(phases, bands, level.count);
        std::copy_n(bands[1], level.count, y.at(row) + level.start);
        signal = bands[0];
      }
      std::copy_n(signal, plan.levels.back().count, y.at(row));
    }
  });
}

template <class T>
void dwt_transposed(In<T> y, In<T> filters, Index n_levels, Index mode, Index, Out<T> x) {
  const Plan<T> plan(filters, x.size[1], n_levels, mode, y.size[1], true);
  parallel(x.size[0], 8.0 * plan.half * y.size[1], 4.0 * plan.room * sizeof(T), [&](Tasks& tasks) {
    Matrix<T> phases(2, plan.room), bands(2, plan.room);
    const Index lead = plan.half - 1;  // zeros on both sides of the coefficients
    const T *const even = phases[0] + lead, *const odd = phases[1] + lead;
    for (Index row; tasks.next(row);) {
      std::copy_n(y.at(row), plan.levels.back().count, bands[0] + lead);
      for (Index number = n_levels; number--;) {
        const Level& level = plan.levels[number];
        std::copy_n(y.at(row) + level.start, level.count, bands[1] + lead);
        for (int k = 0; k < 2; ++k) std::fill_n(bands[k] + lead + level.count, lead, T(0));
        plan.apply(bands, phases, level.count + lead);
        T* const signal = number ? bands[0] + lead : x.at(row);
        for (Index k = 0; k < level.length / 2; ++k)
          signal[2 * k] = even[k], signal[2 * k + 1] = odd[k];
        if (level.length % 2) signal[level.length - 1] = even[level.length / 2];
        for (const auto& [place, t] : level.edges)
          if (t >= 0) signal[t] += phases[place & 1][place >> 1];
      }
    }
  });
}

}  // namespace

KERNEL(dwt)
KERNEL(dwt_transposed)
