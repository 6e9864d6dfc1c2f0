#include "storage/memory/ops/access.h"

#include <algorithm>
#include <vector>

#include "common/status_macros.h"
#include "storage/limits.h"
#include "storage/memory/entry.h"
#include "storage/memory/ops/leases.h"
#include "storage/memory/ops/reads.h"
#include "storage/memory/ops/write_checks.h"
#include "storage/memory/reclaim/eviction.h"

namespace depcache::storage {
namespace {

ItemView ViewOfItem(const Item& item, Instant now) {
  return {.key = item.key(),
          .value = item.value(),
          .flags = item.flags(),
          .version = item.version(),
          .time_left = TimeLeft(item, now),
          .was_read = item.was_read(),
          .outdated = item.is_outdated()};
}

bool Passes(const Item& item, const ScanFilter& filter) {
  const auto named = [&](const Tag* tag) { return tag->key() == filter.tag; };
  return item.value().size() >= filter.least_value_bytes &&
         item.key().starts_with(filter.prefix) &&
         (filter.tag.empty() || std::ranges::any_of(item.tags(), named));
}

// One call of Access.
class AccessCall {
 public:
  AccessCall(Store& store, std::string_view key, const AccessOptions& options)
      : store_(store), key_(key), options_(options) {}

  absl::Status Run(AccessVisitor visit) {
    if (options_.ttl || !TryWithoutChange()) {
      DEPCACHE_RETURN_IF_ERROR(Change());
      MakeRoom(store_, key_.text);
    }
    (pinned_ ? store_.hits : store_.misses).Add(1);
    if (pinned_ && result_.item->outdated) store_.stale_hits.Add(1);
    visit(result_);
    return absl::OkStatus();
  }

 private:
  // Most calls need no more than a shared lock.
  bool TryWithoutChange() {
    const Instant now = store_.clock.Now();
    Shard& shard = store_.shards[key_];
    return LookAt(store_, key_, now, [&](Item* item, Fate fate) {
      shard.mutex.AssertReaderHeld();
      Observe(item, fate, shard.leases, now);
      if (LeaseWanted() > Duration::zero()) return false;
      Take(item);
      return true;
    });
  }

  absl::Status Change() {
    Entry entry(store_, key_);
    Observe(entry.item(), entry.fate(), entry.leases(), entry.now());
    if (const Duration length = LeaseWanted(); length > Duration::zero()) {
      const absl::StatusOr<LeaseAnswer> lease =
          RequestLease(store_, entry, length);
      // An item is still worth having when there is no room for its lease.
      if (!lease.ok() && !result_.item) return lease.status();
      result_.lease = lease.ok() ? lease->id : 0;
      result_.lease_granted = lease.ok();
    }
    Take(entry.item());
    if (pinned_ && options_.ttl)
      entry.SetExpiry(ExpiryFor(entry.now(), *options_.ttl));
    return absl::OkStatus();
  }

  void Observe(const Item* item, Fate fate, const LeaseTable& leases,
               Instant now) {
    result_ = {.lease = leases.Holder(key_, now)};
    if (fate.IsLive(now) && !item->is_ghost())
      result_.item = ViewOfItem(*item, now);
  }

  Duration LeaseWanted() const {
    if (result_.lease != 0) return {};
    const std::optional<ItemView>& item = result_.item;
    if (!item) return options_.lease_on_miss;
    const Duration left = item->time_left.value_or(Duration::max());
    if (!item->outdated && left >= options_.refresh_within) return {};
    // Once the item has expired, its winner can no longer store by version.
    return options_.ttl ? options_.lease : std::min(options_.lease, left);
  }

  void Take(Item* item) {
    if (!result_.item) return;
    pinned_ = Ref<Item>(*item);
    if (!options_.counts_as_use) return;
    store_.recency.MarkUsed(*item);
    item->MarkRead();
  }

  Store& store_;
  const Hashed key_;
  const AccessOptions& options_;
  Accessed result_;
  Ref<Item> pinned_;
};

}  // namespace

absl::Status AccessItem(Store& store, std::string_view key,
                        const AccessOptions& options, AccessVisitor visit) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  if (options.ttl) DEPCACHE_RETURN_IF_ERROR(CheckTtl(*options.ttl));
  DEPCACHE_RETURN_IF_ERROR(
      CheckDuration("lease", std::min(options.lease, options.lease_on_miss)));
  return AccessCall(store, key, options).Run(visit);
}

ScanCursor ScanItems(Store& store, ScanCursor from, size_t count,
                     ScanVisitor visit, const ScanFilter& filter) {
  count = std::clamp<size_t>(count, 1, kMaxPageSize);
  size_t index = from % kShardCount;
  uint64_t place = from / kShardCount;
  size_t examined = 0;
  std::vector<Ref<Item>> met;
  while (examined < count && index < kShardCount) {
    Shard& shard = store.shards[index];
    const SharedLock lock(shard.mutex);
    place = shard.items.index().Walk(place, count - examined, [&](Item* item) {
      ++examined;
      if (Passes(*item, filter)) met.emplace_back(*item);
    });
    if (place == 0) ++index;
  }
  // An exact fate may need the graph's lock, which comes before a shard's.
  const Instant now = store.clock.Now();
  for (const Ref<Item>& each : met) {
    LookAt(store, Hashed(each->key()), now, [&](const Item* item, Fate fate) {
      if (IsHit(item, fate, now, Duration::zero()) && Passes(*item, filter) &&
          (filter.unchecked || !NeedsRemoteCheck(*item))) {
        visit(ViewOfItem(*item, now));
      }
    });
  }
  return index == kShardCount ? 0 : place * kShardCount + index;
}

}  // namespace depcache::storage
