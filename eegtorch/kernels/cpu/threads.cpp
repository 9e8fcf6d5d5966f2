// What the kernels need of the processor: its threads, its flags and its vector width.
#include "threads.h"

#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

#include "entry.h"

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

thread_local Team team;

namespace {
constexpr double kLeastCost = 2e5;          // of a thread's share, or waking it does not pay
constexpr double kMostScratch = 128 << 20;  // bytes, of all threads together
}  // namespace

void parallel(Index count, double cost, double scratch, const std::function<void(Tasks&)>& worker) {
  if (count == 0) return;
  const double most = std::min(count * cost / kLeastCost, kMostScratch / (scratch + 1));
  const Index n_threads = std::clamp<double>(most, 1, std::min(count, team.n_threads));
  std::atomic<Index> taken = 0;
  std::exception_ptr failure;
  std::mutex mutex;
  auto work = [&] {
    try {
      Tasks tasks(taken, count, n_threads);
      worker(tasks);
    } catch (...) {
      const std::lock_guard lock(mutex);
      failure = std::current_exception();
    }
  };
  if (n_threads > 1 && team.runner) {
    // OpenMP ends the threads that a smaller team leaves out, so the whole team is called.
    std::atomic<Index> arrived = 0;
    auto some = [&] { arrived++ < n_threads ? work() : void(); };
    team.runner([](void* f) { (*static_cast<decltype(some)*>(f))(); }, &some, team.n_threads, 0);
  } else {
    std::vector<std::thread> others;
    others.reserve(n_threads);
    try {
      while (Index(others.size()) + 1 < n_threads) others.emplace_back(work);
    } catch (const std::system_error&) {  // those that did start do all the tasks
    }
    work();
    for (auto& thread : others) thread.join();
  }
  if (failure) std::rethrow_exception(failure);
}

#if defined(__x86_64__)
FlushSubnormals::FlushSubnormals() : before_(_mm_getcsr()) { _mm_setcsr(before_ | 0x8040); }
FlushSubnormals::~FlushSubnormals() { _mm_setcsr(before_); }
#elif defined(__aarch64__)
FlushSubnormals::FlushSubnormals() {
  asm volatile("mrs %0, fpcr" : "=r"(before_));
  asm volatile("msr fpcr, %0" : : "r"(before_ | 1 << 24));
}
FlushSubnormals::~FlushSubnormals() { asm volatile("msr fpcr, %0" : : "r"(before_)); }
#else
FlushSubnormals::FlushSubnormals() {}
FlushSubnormals::~FlushSubnormals() {}
#endif

// The widest vectors that this processor and its operating system support, in bytes.
EXPORT int eegtorch_widest_vector() {
#ifdef __x86_64__
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 16;
  const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                    __builtin_cpu_supports("avx512vl");
  return wide ? 64 : 32;
#else
  return 16;
#endif
}
