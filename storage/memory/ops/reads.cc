#include "storage/memory/ops/reads.h"

#include <array>

#include "common/status_macros.h"
#include "storage/base/prefetch.h"
#include "storage/limits.h"
#include "storage/memory/ops/hold.h"
#include "storage/memory/ops/leases.h"
#include "storage/memory/ops/write_checks.h"
#include "storage/memory/reclaim/eviction.h"

namespace depcache::storage {
namespace {

// Larger values are copied out after the lock is released.
constexpr size_t kMaxBytesReadUnderLock = size_t{16} << 10;

// How many keys ahead of the next stage each stage of ForEachFetched runs.
constexpr size_t kKeysPerStage = 4;
// All of a small item.
constexpr size_t kItemBytesFetched = 176;

// One call's reads. It counts them locally and adds them up at the end.
class Reading {
 public:
  Reading(Store& store, const ReadOptions& options)
      : store_(store),
        now_(store.clock.Now()),
        max_staleness_(options.max_staleness),
        source_age_(options.source_age),
        holder_(options.holder) {}
  ~Reading() {
    store_.hits.Add(hits_);
    store_.stale_hits.Add(stale_hits_);
    store_.misses.Add(misses_);
  }
  Reading(const Reading&) = delete;
  Reading& operator=(const Reading&) = delete;

  // Returns what `visit` does.
  bool Read(const Hashed& key, BatchVisitor visit) {
    Lookup lookup;
    Ref<Item> pinned = TryToHold(key, lookup);
    if (pinned) return visit(lookup);
    const bool more = LookAt(store_, key, now_, [&](Item* item, Fate fate) {
      lookup = Describe(item, fate);
      if (!IsFresh(lookup)) AddToken(key, lookup);
      if (lookup.value.size() <= kMaxBytesReadUnderLock) return visit(lookup);
      pinned = Ref<Item>(*item);
      return true;
    });
    return pinned ? visit(lookup) : more;
  }

  absl::Status ReadOrLease(const Hashed& key, Duration length,
                           LookupVisitor visit) {
    Lookup lookup;
    Ref<Item> pinned = PinIfLive(key, lookup);
    if (!pinned) {
      Entry entry(store_, key);
      now_ = entry.now();
      if (!entry.live()) {
        const absl::StatusOr<LeaseAnswer> lease =
            RequestLease(store_, entry, length);
        if (!lease.ok()) return lease.status();
        lookup = Describe(entry.item(), entry.fate());
        lookup.fill_failed = lease->fill_failed;
        AddToken(key, lookup, lease->id);
      } else {
        lookup = Describe(entry.item(), entry.fate());
      }
      if (lookup.found) pinned = Ref<Item>(*entry.item());
    }
    visit(lookup);
    return absl::OkStatus();
  }

  void ReadAndTouch(const Hashed& key, Duration ttl, LookupVisitor visit) {
    Lookup lookup;
    Ref<Item> pinned;
    {
      Entry entry(store_, key);
      now_ = entry.now();
      lookup = Describe(entry.item(), entry.fate());
      if (lookup.found) {
        pinned = Ref<Item>(*entry.item());
        entry.SetExpiry(ExpiryFor(now_, ttl));
      } else {
        AddToken(key, lookup);
      }
    }
    visit(lookup);
  }

 private:
  static bool IsFresh(const Lookup& lookup) {
    return lookup.found && !lookup.stale;
  }

  // Describes and returns the item, if this is a holder's live hit.
  Ref<Item> TryToHold(const Hashed& key, Lookup& lookup) {
    if (holder_ == 0) [[likely]] {
      return {};
    }
    HeldRead read = ReadAndHold(store_, key, holder_, now_);
    if (!read.item) return {};
    lookup = Describe(read.item.get(), Fate{});
    lookup.hold = read.hold;
    lookup.hold_time = read.hold_time;
    if (read.hold != 0) MakeRoom(store_, key.text);
    return std::move(read.item);
  }

  // The same for any reader. It needs no more than a shared lock.
  Ref<Item> PinIfLive(const Hashed& key, Lookup& lookup) {
    if (holder_ != 0) return TryToHold(key, lookup);
    return LookAt(store_, key, now_, [&](Item* item, Fate fate) {
      if (!IsHit(item, fate, now_, Duration::zero())) return Ref<Item>();
      lookup = Describe(item, fate);
      return Ref<Item>(*item);
    });
  }

  Lookup Describe(const Item* item, Fate fate) {
    if (!IsHit(item, fate, now_, max_staleness_)) {
      ++misses_;
      return {};
    }
    store_.recency.MarkUsed(*item);
    item->MarkRead();
    const bool stale = !fate.IsLive(now_);
    ++hits_;
    stale_hits_ += stale ? 1 : 0;
    return {.found = true,
            .stale = stale,
            .flags = item->flags(),
            .version = item->version(),
            .value = item->value()};
  }

  // Requires the key's lock, so that any later write of it is newer than the
  // token.
  void AddToken(const Hashed& key, Lookup& lookup, Version lease = 0) {
    FillToken token{lease != 0 ? lease : store_.counter.last(), lease};
    if (source_age_ > Duration::zero())
      token.missed_at = store_.checkpoints.CounterAt(now_, source_age_);
    if (holder_ != 0)
      token.missed_at = store_.holds.DateToken(holder_, token.missed_at);
    lookup.fill_token = store_.fill_tokens.Write(token, key, token_text_);
    lookup.lease_granted = lease != 0;
  }

  Store& store_;
  Instant now_;
  const Duration max_staleness_;
  const Duration source_age_;
  const HolderId holder_;
  FillTokens::Text token_text_;
  int64_t hits_ = 0;
  int64_t stale_hits_ = 0;
  int64_t misses_ = 0;
};

// Calls `visit(const Hashed&)` for each key until it returns false. Meanwhile
// the keys ahead fetch their cells, then their items, then their nodes. The
// fetches are spread out, because the processor drops those of a burst.
template <typename Visit>
void ForEachFetched(const Store& store, Names names, Visit visit) {
  if (names.size() == 1) {
    visit(Hashed(names.front()));
    return;
  }
  std::array<Hashed, 4 * kKeysPerStage> ring;
  const auto key = [&](size_t index) -> Hashed& {
    return ring[index % ring.size()];
  };
  const auto with_item = [&](size_t index, auto fetch) {
    if (index >= names.size()) return;
    Shard& shard = store.shards[key(index)];
    const SharedLock lock(shard.mutex);
    if (const Item* item = shard.items.index().Guess(key(index))) fetch(*item);
  };
  const bool nodes = store.graph.in_use();
  const size_t lag = (nodes ? 3 : 2) * kKeysPerStage;
  // An index below zero wraps, and so is out of range too.
  for (size_t next = 0; next < names.size() + lag; ++next) {
    if (next < names.size()) {
      key(next) = Hashed(names[next]);
      store.shards[key(next)].PrefetchCell(key(next));
    }
    with_item(next - kKeysPerStage,
              [](const Item& item) { Fetch(&item, kItemBytesFetched); });
    if (nodes) {
      with_item(next - 2 * kKeysPerStage, [](const Item& item) {
        if (const Node* node = item.node()) Fetch(node);
      });
    }
    if (next >= lag && !visit(key(next - lag))) return;
  }
}

absl::Status CheckOptions(const ReadOptions& options) {
  DEPCACHE_RETURN_IF_ERROR(
      CheckDuration("max_staleness", options.max_staleness));
  return CheckDuration("source_age", options.source_age);
}

}  // namespace

absl::Status GetItem(Store& store, std::string_view key,
                     const GetOptions& options, LookupVisitor visit) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  const ReadOptions read{options.max_staleness, options.source_age,
                         options.holder};
  DEPCACHE_RETURN_IF_ERROR(CheckOptions(read));
  DEPCACHE_RETURN_IF_ERROR(CheckDuration("lease", options.lease));
  Reading reading(store, read);
  if (options.lease > Duration::zero()) {
    DEPCACHE_RETURN_IF_ERROR(
        reading.ReadOrLease(Hashed(key), options.lease, visit));
    MakeRoom(store, key);
    return absl::OkStatus();
  }
  reading.Read(Hashed(key), [&](const Lookup& lookup) {
    visit(lookup);
    return true;
  });
  return absl::OkStatus();
}

absl::Status GetItems(Store& store, Names keys, const ReadOptions& options,
                      BatchVisitor visit) {
  DEPCACHE_RETURN_IF_ERROR(CheckNames("keys", keys, kMaxPerRequest));
  DEPCACHE_RETURN_IF_ERROR(CheckOptions(options));
  Reading reading(store, options);
  ForEachFetched(store, keys,
                 [&](const Hashed& key) { return reading.Read(key, visit); });
  return absl::OkStatus();
}

absl::Status GetAndTouchItem(Store& store, std::string_view key, Duration ttl,
                             LookupVisitor visit) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  DEPCACHE_RETURN_IF_ERROR(CheckTtl(ttl));
  Reading(store, {}).ReadAndTouch(Hashed(key), ttl, visit);
  MakeRoom(store, key);
  return absl::OkStatus();
}

void PrefetchItems(const Store& store, Names keys) {
  ForEachFetched(store, keys, [](const Hashed&) { return true; });
}

size_t SumValueBytes(Store& store, Names keys, Duration max_staleness) {
  const Instant now = store.clock.Now();
  size_t bytes = 0;
  for (const std::string_view key : keys) {
    bytes += LookAt(store, Hashed(key), now, [&](const Item* item, Fate fate) {
      return IsHit(item, fate, now, max_staleness) ? item->value().size() : 0;
    });
  }
  return bytes;
}

}  // namespace depcache::storage
