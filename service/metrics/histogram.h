#ifndef DEPCACHE_SERVICE_METRICS_HISTOGRAM_H_
#define DEPCACHE_SERVICE_METRICS_HISTOGRAM_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <limits>

#include "prometheus/client_metric.h"

namespace depcache::service {

// Inclusive upper bounds, and how many of their units make one exported unit.
template <size_t kSize>
struct Buckets {
  std::array<int64_t, kSize> bounds;
  double per_unit;
};

// Thread-safe without a lock, unlike prometheus::Histogram, and on cache lines
// of its own. Some processors fetch lines in pairs, hence 128.
template <const auto& kBuckets>
class alignas(128) Histogram {
 public:
  void Observe(int64_t value) {
    const auto bound = std::ranges::lower_bound(kBuckets.bounds, value);
    counts_[bound - kBuckets.bounds.begin()].fetch_add(
        1, std::memory_order_relaxed);
    sum_.fetch_add(value, std::memory_order_relaxed);
  }

  // `total` is empty, or the sum of others with the same buckets.
  void AddTo(prometheus::ClientMetric::Histogram& total) const {
    total.bucket.resize(counts_.size());
    uint64_t count = 0;
    for (size_t i = 0; i < counts_.size(); ++i) {
      count += counts_[i].load(std::memory_order_relaxed);
      total.bucket[i].cumulative_count += count;
      total.bucket[i].upper_bound =
          i < kBuckets.bounds.size()
              ? static_cast<double>(kBuckets.bounds[i]) / kBuckets.per_unit
              : std::numeric_limits<double>::infinity();
    }
    total.sample_count += count;
    total.sample_sum +=
        static_cast<double>(sum_.load(std::memory_order_relaxed)) /
        kBuckets.per_unit;
  }

 private:
  std::array<std::atomic<uint64_t>, kBuckets.bounds.size() + 1> counts_{};
  std::atomic<uint64_t> sum_{0};
};

inline constexpr Buckets<14> kNanosecondBuckets = {
    {4'000, 16'000, 64'000, 250'000, 500'000, 1'000'000, 2'500'000, 5'000'000,
     10'000'000, 25'000'000, 100'000'000, 250'000'000, 1'000'000'000,
     10'000'000'000},
    1e9};
inline constexpr Buckets<8> kCountBuckets = {
    {1, 10, 100, 1'000, 10'000, 100'000, 1'000'000, 10'000'000}, 1};

// Observes nanoseconds and exports seconds.
using LatencyHistogram = Histogram<kNanosecondBuckets>;
using CountHistogram = Histogram<kCountBuckets>;

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_METRICS_HISTOGRAM_H_
