#include "service/memcached/port.h"

#include <algorithm>
#include <chrono>
#include <memory>

namespace depcache::service::memcached {

storage::Duration Port::TtlOf(int64_t exptime) const {
  using std::chrono::seconds;
  constexpr int64_t kLongestRelative = int64_t{30} * 24 * 60 * 60;
  // The year 2242, which a Duration can still hold.
  constexpr int64_t kLatest = int64_t{1} << 33;
  if (exptime < 0) return storage::kAlreadyExpired;
  if (exptime <= kLongestRelative) return seconds(exptime);
  const storage::Duration left =
      seconds(std::min(exptime, kLatest)) -
      std::chrono::microseconds(cache_.options().clock->WallMicros());
  return left > storage::Duration::zero() ? left : storage::kAlreadyExpired;
}

bool Port::ScheduleFlush(int64_t exptime) {
  const storage::Duration delay = TtlOf(exptime);
  const bool delayed = delay > storage::Duration::zero();
  const Lock lock(flush_mutex_);
  flush_at_ = delayed ? storage::After(cache_.options().clock->Now(), delay)
                      : storage::kNever;
  return delayed;
}

void Port::FlushIfDue(bool early) {
  const auto due = [&] {
    const storage::Instant at = flush_at_;
    return at != storage::kNever &&
           (early || cache_.options().clock->Now() >= at);
  };
  if (!due()) return;
  // Others wait here until the flush has taken effect.
  const Lock lock(flush_mutex_);
  if (!due()) return;
  // A refusal comes before Flush returns, and leaves the flush due.
  auto refused = std::make_shared<std::atomic<bool>>(false);
  if (router_ != nullptr) {
    router_->Run(
        {{.verb = Verb::kFlushAll}}, {}, {}, nullptr,
        [refused](const std::string& reply) { *refused = reply != "OK\r\n"; });
  } else {
    cache_.Flush([refused](const absl::StatusOr<storage::Version>& version) {
      *refused = absl::IsResourceExhausted(version.status());
    });
  }
  if (!*refused) flush_at_ = storage::kNever;
}

bool Port::Connect() {
  if (++connections_ > options_.max_connections) {
    --connections_;
    counters_.Add(Counters::kRejectedConnections);
    return false;
  }
  counters_.Add(Counters::kTotalConnections);
  return true;
}

}  // namespace depcache::service::memcached
