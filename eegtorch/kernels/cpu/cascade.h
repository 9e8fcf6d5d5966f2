// Runs the sections of sections.h along a buffer, with four vectors of lanes to hide the latency.
//
// Short rows get a lane each. A long row is cut into blocks, and each block into one piece a lane.
// The state at the start of a piece is then found first: state' = A^L state + (the piece's push).
#pragma once

#include "entry.h"
#include "sections.h"

constexpr int kVectors = 4;

template <class T>
struct Lanes {
  static constexpr int kCount = kVectors * kWidth<T>;
  Vec<T> v[kVectors];

  T& operator[](Index lane) { return reinterpret_cast<T*>(v)[lane]; }
  INLINE Lanes operator+(const Lanes& o) const {
    return {{v[0] + o.v[0], v[1] + o.v[1], v[2] + o.v[2], v[3] + o.v[3]}};
  }
  INLINE Lanes operator-(const Lanes& o) const {
    return {{v[0] - o.v[0], v[1] - o.v[1], v[2] - o.v[2], v[3] - o.v[3]}};
  }
};

template <class T>
using Buffer = std::vector<Lanes<T>>;

// Calls visit(step, vector, t, p, q) at each step, and leaves the states in `p_end` and `q_end`.
template <bool Mirrored, class T, class Visit>
INLINE void recur(const Section& s, Lanes<T>& p_end, Lanes<T>& q_end, const Lanes<T>* x,
                  Index count, Index direction, Visit visit) {
  const Vec<T> a = splat(T(s.a)), b = splat(T(s.b));
  Vec<T> p[kVectors], q[kVectors];
  for (int k = 0; k < kVectors; ++k) p[k] = p_end.v[k], q[k] = q_end.v[k];
  for (Index i = direction > 0 ? 0 : count - 1; count--; i += direction) {
    UNROLL for (int k = 0; k < kVectors; ++k) {
      const Vec<T> t = x[i].v[k] - q[k];
      visit(i, k, t, p[k], q[k]);
      p[k] = Mirrored ? (a * p[k] - p[k]) - t : (p[k] - a * p[k]) + t;
      q[k] = Mirrored ? b * p[k] - q[k] : b * p[k] + q[k];
    }
  }
  for (int k = 0; k < kVectors; ++k) p_end.v[k] = p[k], q_end.v[k] = q[k];
}

// Memory that will be needed next. A filter fetches it into the cache, `pace` bytes at each step,
// so that the wait for it hides behind the arithmetic. Any address will do, since none is read.
struct Ahead {
  std::uintptr_t at = 0;
  Index pace = 0;

  Ahead() = default;
  Ahead(const void* base, Index offset, Index bytes, Index n_steps)
      : at(std::uintptr_t(base) + offset), pace(ceil_div(bytes, n_steps)) {}
};

// One section on its way through a buffer, a block at a time, from rest.
template <class T>
class Runner {
 public:
  // `piece` is the length of the pieces of one long row; 0 if each lane is a row.
  Runner(const Section& section, Index piece, Index direction)
      : s_(section), direction_(direction), pushes_(piece) {
    const double a = T(s_.a), b = T(s_.b), sign = s_.mirrored ? -1 : 1;
    for (Index i = 0; i < piece; ++i) {  // an input moves the state by sign (1, b)
      auto& push = pushes_[direction > 0 ? piece - 1 - i : i];
      for (int k = 0; k < 2; ++k) push[k] = sign * (power_[0][k] + b * power_[1][k]);
      for (auto& [p, q] : power_) p = sign * (p - a * p - q), q = sign * q + b * p;
    }
  }

  void filter(Lanes<T>* x, Index count, Ahead& ahead) {
    apply(x, count, ahead.pace ? ahead : Ahead(x, 0, 0, 1));
    ahead.at += count * ahead.pace;
  }

  // Adds the inner products of `weights` with the states that `x` drives to `with_p` and `with_q`.
  NOINLINE void probe(const Lanes<T>* x, const Lanes<T>* weights, Index count) {
    Vec<T> of_p[2] = {}, of_q[2] = {};
    run(x, count, [&](Index i, int k, Vec<T>, Vec<T> p, Vec<T> q) {
      of_p[k % 2] += weights[i].v[k] * p, of_q[k % 2] += weights[i].v[k] * q;
    });
    with_p += sum(of_p[0] + of_p[1]), with_q += sum(of_q[0] + of_q[1]);
  }
  double with_p = 0, with_q = 0;

 private:
  NOINLINE void apply(Lanes<T>* x, Index count, Ahead ahead) {
    const auto put = [=](Index i, int k, Vec<T> y) {
      if (k == 0) __builtin_prefetch(reinterpret_cast<void*>(ahead.at + i * ahead.pace));
      x[i].v[k] = y;
    };
    const Vec<T> d = splat(T(s_.d)), m1 = splat(T(s_.m1)), m2 = splat(T(s_.m2));
    if (s_.m2 == 0)  // as in a high-pass
      return run(x, count,
                 [=](Index i, int k, Vec<T> t, Vec<T> p, Vec<T>) { put(i, k, d * t + m1 * p); });
    run(x, count, [=](Index i, int k, Vec<T> t, Vec<T> p, Vec<T> q) {
      put(i, k, d * t + (m1 * p + m2 * q));
    });
  }

  template <class Visit>
  INLINE void run(const Lanes<T>* x, Index count, Visit visit) {
    if (!pushes_.empty()) carry(x);
    s_.mirrored ? recur<true>(s_, p_, q_, x, count, direction_, visit)
                : recur<false>(s_, p_, q_, x, count, direction_, visit);
  }

  NOINLINE void carry(const Lanes<T>* x) {
    Vec<T> of_p[kVectors] = {}, of_q[kVectors] = {};
    for (const auto& push : pushes_) {
      UNROLL for (int k = 0; k < kVectors; ++k) of_p[k] += push[0] * x->v[k],
          of_q[k] += push[1] * x->v[k];
      ++x;
    }
    UNROLL for (int k = 0; k < kVectors; ++k) p_.v[k] = of_p[k], q_.v[k] = of_q[k];
    auto [p, q] = carried_;
    for (Index k = 0; k < Lanes<T>::kCount; ++k) {
      const Index lane = direction_ > 0 ? k : Lanes<T>::kCount - 1 - k;
      const double next_p = power_[0][0] * p + (power_[1][0] * q + p_[lane]);
      const double next_q = power_[0][1] * p + (power_[1][1] * q + q_[lane]);
      p_[lane] = p, q_[lane] = q, p = next_p, q = next_q;
    }
    carried_ = {p, q};
  }

  Section s_;
  Index direction_;
  Lanes<T> p_ = {}, q_ = {};
  std::vector<std::array<T, 2>> pushes_;  // what each input of a piece adds to its last state
  std::array<double, 2> power_[2] = {{1, 0}, {0, 1}}, carried_ = {};
};

// Each lane is a row. The buffer has `pad` places before and after the `length` samples.
template <class T>
struct ShortRows {
  using Value = Lanes<T>;  // one place of every row
  static constexpr Index kRows = Lanes<T>::kCount, piece = 0, block = 4096 / VECTOR_BYTES;
  Index length, pad, size;

  ShortRows(Index length, Index pad) : length(length), pad(pad), size(length + 2 * pad) {}
  Value& at(Buffer<T>& buffer, Index place) const { return buffer[place]; }
  static Lanes<T> spread(const Value& value) { return value; }
  static Value gather(const Lanes<T>& lanes) { return lanes; }
  void fill_lead(Buffer<T>&, const Value&) const {}

  // The group of rows from `row` on, to be fetched while `n_sections` go over a buffer.
  Ahead ahead(const In<T>& x, Index row, Index n_sections) const {
    return {x.data, row * x.stride[0] * Index(sizeof(T)), length * Index(sizeof(Value)),
            size * n_sections};
  }

  void read(const In<T>& x, Index row, Index band, Buffer<T>& buffer) const {
    for (Index k = 0; k < pad; ++k) buffer[k] = buffer[size - 1 - k] = {};
    for (int k = 0; k < kVectors; ++k)
      to_lanes(x.rows(row + k * kWidth<T>, band), length, buffer[pad].v + k, kVectors);
  }
  void write(const Out<T>& y, Index row, Index band, Buffer<T>& buffer) const {
    for (int k = 0; k < kVectors && row + k * kWidth<T> < y.size[0]; ++k)
      from_lanes(y.rows(row + k * kWidth<T>, band), length, buffer[pad].v + k, kVectors);
  }
};

// The lanes are pieces of one row, after a lead that fills its first block.
template <class T>
struct LongRow {
  using Value = T;
  static constexpr Index kRows = 1, kLanes = Lanes<T>::kCount;
  Index length, pad, piece, block, size, lead;

  LongRow(Index length, Index pad) : length(length), pad(pad) {
    const Index places = length + 2 * pad, n_blocks = ceil_div(places, kLanes * 176);
    piece = block = round_up(ceil_div(places, n_blocks * kLanes), kWidth<T>);
    size = n_blocks * piece, lead = size * kLanes - places;
  }
  T& at(Buffer<T>& buffer, Index place) const {
    const Index number = (place + lead) / piece;
    return buffer[number / kLanes * piece + (place + lead) % piece][number % kLanes];
  }
  static Lanes<T> spread(T value) {
    return {{splat(value), splat(value), splat(value), splat(value)}};
  }
  static T gather(const Lanes<T>& l) { return sum(l.v[0] + l.v[1] + l.v[2] + l.v[3]); }
  void fill_lead(Buffer<T>& buffer, T value) const {
    for (Index number = 0; number * piece < lead; ++number)
      for (Index i = 0; i < std::min(piece, lead - number * piece); ++i)
        buffer[number / kLanes * piece + i][number % kLanes] = value;
  }

  Ahead ahead(const In<T>&, Index, Index) const { return {}; }  // a row would not fit the cache

  // The sample at which the block that begins with `step` starts. It is negative in the lead.
  Index sample(Index step) const { return step * kLanes - lead - pad; }
  // Sample t of the row, extended by odd reflection, and before that by its first value.
  T extended(const T* x, Index t) const {
    if (t < 0) return pad ? x[0] + x[0] - x[std::min(-t, pad)] : 0;
    return t < length ? x[t] : x[length - 1] + x[length - 1] - x[2 * (length - 1) - t];
  }

  // Beyond the row's ends it reads the extension, or zeros.
  void read_block(const T* x, Index step, Lanes<T>* lanes, bool extend = true) const {
    by_vector(step, [&](int k, Index first, Index from, Index to, T* spare) {
      for (Index i = 0, t = first; spare && i < kWidth<T> * piece; ++i, ++t)
        spare[i] = from <= t && t < to ? x[t] : extend ? extended(x, t) : 0;
      to_lanes<T>({spare ? spare : x + first, piece, kWidth<T>}, piece, lanes->v + k, kVectors);
    });
  }
  void write_block(T* y, Index step, const Lanes<T>* lanes) const {
    by_vector(step, [&](int k, Index first, Index from, Index to, T* spare) {
      from_lanes<T>({spare ? spare : y + first, piece, kWidth<T>}, piece, lanes->v + k, kVectors);
      if (spare && from < to) std::copy_n(spare + (from - first), to - from, y + from);
    });
  }
  void read(const In<T>& x, Index row, Index band, Buffer<T>& buffer) const {
    for (Index step = 0; step < size; step += piece)
      read_block(x.at(row, band), step, &buffer[step], false);
  }
  void write(const Out<T>& y, Index row, Index band, Buffer<T>& buffer) const {
    for (Index step = 0; step < size; step += piece)
      write_block(y.at(row, band), step, &buffer[step]);
  }

 private:
  // Visits the stretch that each vector of a block holds. Where that passes an end of the row, so
  // that only the samples `from` ... `to` exist, it lends room to copy through.
  template <class Visit>
  void by_vector(Index step, Visit visit) const {
    const Index span = kWidth<T> * piece;
    for (int k = 0; k < kVectors; ++k) {
      const Index first = sample(step) + k * span;
      const Index from = std::max<Index>(first, 0), to = std::min(first + span, length);
      std::vector<T> spare(to - from < span ? span : 0);
      visit(k, first, from, to, spare.empty() ? nullptr : spare.data());
    }
  }
};

// Calls visit(runners, first step, steps) on each block in turn, so that it stays in L1 for all
// sections. Returns the runners.
template <class T, class Layout, class Visit>
std::vector<Runner<T>> sweep(const Layout& layout, const std::vector<Section>& sections,
                             Index direction, Visit visit) {
  std::vector<Runner<T>> runners;
  runners.reserve(sections.size());
  for (const Section& section : sections) runners.emplace_back(section, layout.piece, direction);
  const Index n_blocks = ceil_div(layout.size, layout.block);
  for (Index k = 0; k < n_blocks; ++k) {
    const Index first = (direction > 0 ? k : n_blocks - 1 - k) * layout.block;
    visit(runners, first, std::min(layout.block, layout.size - first));
  }
  return runners;
}
