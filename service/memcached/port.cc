#include "service/memcached/port.h"

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <memory>

#include "absl/strings/str_cat.h"
#include "service/base/process.h"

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
        {.verb = Verb::kFlushAll}, {}, {},
        [refused](const std::string& reply) { *refused = reply != "OK\r\n"; });
  } else {
    cache_.Flush([refused](const absl::StatusOr<storage::Version>& version) {
      *refused = absl::IsResourceExhausted(version.status());
    });
  }
  if (!*refused) flush_at_ = storage::kNever;
}

bool Port::Connect() {
  if (++connections_ > max_connections_) {
    --connections_;
    ++rejected_connections_;
    return false;
  }
  ++total_connections_;
  return true;
}

std::string Port::Version() {
  return absl::StrCat("1.6.0-depcache-", ServerVersion());
}

std::string Port::Stats(std::string_view group) const {
  using storage::Cause;
  const storage::Stats stats = cache_.GetStats();
  std::string text;
  const auto add = [&](const char* name, const auto& value) {
    absl::StrAppend(&text, "STAT ", name, " ", value, "\r\n");
  };
  if (group.empty()) {
    add("pid", getpid());
    add("uptime", stats.uptime / std::chrono::seconds(1));
    add("time", cache_.options().clock->WallMicros() / 1'000'000);
    add("version", Version());
    add("pointer_size", 8 * sizeof(void*));
    add("max_connections", max_connections_);
    add("curr_connections", connections_.load());
    add("total_connections", total_connections_.load());
    add("rejected_connections", rejected_connections_.load());
    add("cmd_get", stats.hits + stats.misses);
    add("cmd_set", stats.sets);
    add("cmd_flush", stats.flushes);
    add("get_hits", stats.hits);
    add("get_misses", stats.misses);
    add("limit_maxbytes", stats.memory_limit_bytes);
    add("bytes", stats.memory_bytes);
    add("curr_items", stats.items);
    add("total_items", stats.sets);
    add("reclaimed", stats.died(Cause::kExpired));
    add("evictions", stats.died(Cause::kEvicted));
  } else if (group == "settings") {
    add("maxbytes", stats.memory_limit_bytes);
    add("maxconns", max_connections_);
    add("item_size_max", cache_.options().max_value_bytes);
    add("evictions", "on");
    add("cas_enabled", "yes");
  } else if (group != "items" && group != "slabs" && group != "sizes") {
    // Those three describe slabs, and there are none.
    return "ERROR\r\n";
  }
  return text + "END\r\n";
}

}  // namespace depcache::service::memcached
