#ifndef DEPCACHE_STORAGE_OBSERVE_RATE_SAMPLER_H_
#define DEPCACHE_STORAGE_OBSERVE_RATE_SAMPLER_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "storage/base/clock.h"
#include "storage/observe/observations.h"
#include "storage/types.h"

namespace depcache::storage {

// Finds the most frequent names in a stream, for as long as somebody asks.
//
// A slow stream is counted exactly. Of a fast one it takes one name in 2^n at
// random, so that its work per second is bounded. Thread-safe.
class RateSampler {
 public:
  // How long it goes on after a Report.
  static constexpr std::chrono::seconds kRunTime{10};

  struct Rates {
    Duration window{};
    std::vector<Rate> greatest;
  };

  explicit RateSampler(const Clock& clock) : clock_(clock) {}

  void Count(std::string_view name) {
    if (stride() != 0) [[unlikely]]
      CountAll(Names(&name, 1));
  }
  void Count(Names names) {
    if (stride() != 0) [[unlikely]]
      CountAll(names);
  }

  // Covers the last 5 to 15 s, or the time since sampling began.
  Rates Report(size_t length);

 private:
  struct Tally {
    void Add(std::string_view name, int64_t weight);

    struct Hash : std::hash<std::string_view> {
      using is_transparent = void;
    };
    Instant began{};
    std::unordered_map<std::string, int64_t, Hash, std::equal_to<>> counts{};
  };

  uint32_t stride() const { return stride_.load(std::memory_order_relaxed); }
  void CountAll(Names names);
  void Take(std::string_view name, uint32_t weight);
  void Pace(Instant now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Reset(Instant now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  // A power of two, or zero while it is off. Written under the lock.
  alignas(64) std::atomic<uint32_t> stride_ = 0;
  alignas(64) const Clock& clock_;
  Mutex mutex_;
  Instant ends_ ABSL_GUARDED_BY(mutex_) = kLongAgo;
  Instant round_began_ ABSL_GUARDED_BY(mutex_){};
  int round_samples_ ABSL_GUARDED_BY(mutex_) = 0;
  Tally older_ ABSL_GUARDED_BY(mutex_);
  Tally newer_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_OBSERVE_RATE_SAMPLER_H_
