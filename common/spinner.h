#ifndef DEPCACHE_COMMON_SPINNER_H_
#define DEPCACHE_COMMON_SPINNER_H_

#include <sched.h>
#include <unistd.h>

#include <chrono>

namespace depcache {

// Paces one wait for a lock. Most critical sections last under a microsecond
// and a small cascade about ten, while a sleep with its wake-up costs tens.
class Spinner {
 public:
  // Pauses briefly, or returns false once it is better to sleep.
  bool Spin() {
    if (spins_ % kSpinsPerLook == 0 && !MayGoOn()) return false;
    ++spins_;
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("yield");
#endif
    return true;
  }

 private:
  using Clock = std::chrono::steady_clock;

  static constexpr int kSpinsPerLook = 64;
  static constexpr std::chrono::microseconds kLongest{50};

  // On one core, the holder cannot run while the waiter does. A container's
  // cores can change, so it looks again each second.
  static bool HasOneCore(Clock::time_point now) {
    thread_local Clock::time_point next_look;
    thread_local bool one_core = false;
    if (now >= next_look) {
      next_look = now + std::chrono::seconds(1);
      cpu_set_t cores;
      one_core = sched_getaffinity(getpid(), sizeof(cores), &cores) == 0 &&
                 CPU_COUNT(&cores) == 1;
    }
    return one_core;
  }

  bool MayGoOn() {
    const Clock::time_point now = Clock::now();
    if (HasOneCore(now)) return false;
    if (spins_ == 0) end_ = now + kLongest;
    return now < end_;
  }

  int spins_ = 0;
  Clock::time_point end_;
};

}  // namespace depcache

#endif  // DEPCACHE_COMMON_SPINNER_H_
