#ifndef DEPCACHE_STORAGE_BASE_CLOCK_H_
#define DEPCACHE_STORAGE_BASE_CLOCK_H_

#include <chrono>
#include <cstdint>
#include <string>

namespace depcache::storage {

using Duration = std::chrono::nanoseconds;

// A reading of the monotonic clock, from an arbitrary origin in the past.
using Instant = std::chrono::time_point<std::chrono::steady_clock, Duration>;

inline constexpr Instant kNever = Instant::max();
inline constexpr Instant kLongAgo = Instant::min();

// `from + wait` for a non-negative `wait`, or kNever if that would overflow.
constexpr Instant After(Instant from, Duration wait) {
  return from >= kNever - wait ? kNever : from + wait;
}

// The cache's only source of time. Time never decides the order of events.
// Implementations are thread-safe.
class Clock {
 public:
  virtual ~Clock() = default;

  // Never goes back. Serves TTLs, grace periods and leases.
  virtual Instant Now() const = 0;

  // Microseconds since 1970. May jump either way.
  virtual int64_t WallMicros() const = 0;

  // Names the origin of Now(), so that another process can tell whether its
  // readings are comparable with ours. Empty if unknown.
  virtual std::string Origin() const = 0;

  // The machine's clocks. Now() keeps counting while the machine is suspended.
  static const Clock& System();
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_CLOCK_H_
