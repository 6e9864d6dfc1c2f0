#ifndef DEPCACHE_CLIENTS_CPP_SRC_TIMING_H_
#define DEPCACHE_CLIENTS_CPP_SRC_TIMING_H_

#include <algorithm>
#include <chrono>
#include <random>

#include "depcache/options.h"

namespace depcache::internal {

using Deadline = std::chrono::steady_clock::time_point;

inline constexpr Deadline kNever = Deadline::max();
inline constexpr Duration kLongestSpan = std::chrono::hours(24 * 365);

inline Deadline Now() { return Deadline::clock::now(); }

// Takes any `timeout` without overflow.
inline Deadline DeadlineAfter(Duration timeout) {
  return Now() + std::clamp(timeout, Duration(0), kLongestSpan);
}

// Pauses that double up to `longest`. Each is cut by up to half at random, so
// that clients do not move in step.
class BackOff {
 public:
  BackOff(Duration first, Duration longest) : next_(first), longest_(longest) {}

  Duration Next() {
    thread_local std::minstd_rand random(std::random_device{}());
    const Duration::rep limit = next_.count();
    next_ = std::min(2 * next_, longest_);
    return Duration(
        std::uniform_int_distribution<Duration::rep>(limit / 2, limit)(random));
  }

 private:
  Duration next_;
  Duration longest_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_TIMING_H_
