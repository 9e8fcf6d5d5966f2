// Tasks on several threads. No task's result may depend on which thread does it, or when: that is
// what gives the same bytes on any number of threads.
#pragma once

#include <atomic>
#include <functional>

#include "simd.h"

// The threads that the present call may use.
struct Team {
  // OpenMP's GOMP_parallel, if the process has it. torch's idle workers spin for a while, so
  // threads of our own would compete with them for the cores.
  using Runner = void (*)(void (*)(void*), void*, unsigned, unsigned);
  Index n_threads;
  Runner runner;
};
extern thread_local Team team;

// Hands out 0 ... count - 1 to one thread, in runs, so that threads write far apart. The runs get
// shorter as the work runs out, so that all threads end together.
class Tasks {
 public:
  Tasks(std::atomic<Index>& taken, Index count, Index n_threads)
      : taken_(taken), count_(count), n_threads_(n_threads) {}
  bool next(Index& task) {
    if (next_ == end_) {
      const Index run = std::max<Index>(1, (count_ - taken_) / (3 * n_threads_));
      next_ = taken_.fetch_add(run), end_ = next_ + run;
    }
    return (task = next_++) < count_;
  }

 private:
  std::atomic<Index>& taken_;
  Index count_, n_threads_, next_ = 0, end_ = 0;
};

// Calls `worker` on each thread. A task takes about `cost` multiplications, and each thread
// allocates `scratch` bytes. Few threads are used for little work or for large scratch.
void parallel(Index count, double cost, double scratch, const std::function<void(Tasks&)>& worker);

// While it lives, subnormal numbers count as zero. A decaying recursion is full of them, and many
// processors take a hundred times as long over each.
class FlushSubnormals {
 public:
  FlushSubnormals();
  ~FlushSubnormals();

 private:
  std::uint64_t before_ = 0;
};
