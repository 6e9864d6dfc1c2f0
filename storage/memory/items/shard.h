#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_SHARD_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_SHARD_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>

#include "absl/base/thread_annotations.h"
#include "storage/base/prefetch.h"
#include "storage/base/shared_mutex.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/index/hash.h"
#include "storage/memory/index/hash_index.h"
#include "storage/memory/items/dimension_index.h"
#include "storage/memory/items/item.h"
#include "storage/memory/items/lease_table.h"
#include "storage/memory/items/obituaries.h"
#include "storage/memory/items/recent_changes.h"
#include "storage/memory/items/stamps.h"
#include "storage/types.h"

namespace depcache::storage {

// The items of one shard. Every item comes and goes through here, which keeps
// the budget, the dimension index and the counts in step. Methods that remove
// an item return it, so that it can be freed outside the lock.
class ShardItems {
 public:
  ShardItems(Budget& budget, DimensionIndex& dimensions,
             const Checkpoints& checkpoints);
  ~ShardItems();

  Item* Find(const Hashed& key) const {
    Item* const item = index_.Find(key);
    return item != nullptr || ghosts_ == 0 ? item : ghost_index_.Find(key);
  }
  // The items that have values. Ghosts are kept apart, so that eviction finds
  // values however many ghosts there are.
  const HashIndex<Item>& index() const { return index_; }
  const HashIndex<Item>& ghosts() const { return ghost_index_; }

  // As HashIndex::Walk, over the values and then the ghosts. It may meet an
  // item again after its eviction, and may miss one that is refilled meanwhile.
  template <typename Visit>
  uint64_t Walk(uint64_t from, size_t count, Visit visit) const {
    constexpr uint64_t kAmongGhosts = uint64_t{1} << 63;
    if (from < kAmongGhosts) {
      const uint64_t next = index_.Walk(from, count, visit);
      return next != 0 || ghosts_ == 0 ? next : kAmongGhosts;
    }
    const uint64_t next = ghost_index_.Walk(from - kAmongGhosts, count, visit);
    return next == 0 ? 0 : next + kAmongGhosts;
  }
  template <typename Visit>
  void ForEach(Visit visit) const {
    index_.ForEach(visit);
    ghost_index_.ForEach(visit);
  }

  // Stores `item` in place of `old`, which may be null, and records no death.
  Ref<Item> Swap(const Hashed& key, Item* old, Ref<Item> item);
  Ref<Item> Remove(const Hashed& key, Item& item, const Death& death,
                   Instant now);
  void RecordDeath(const Hashed& key, const Item& item, const Death& death,
                   Instant now);
  const Obituaries& obituaries() const { return obituaries_; }

  // A stored item shows its last write by its version. This is for a change
  // that leaves no such item.
  void NoteChange(const Hashed& key, Version version) {
    changes_.Note(key.hash, version);
  }
  const RecentChanges& changes() const { return changes_; }
  void ShrinkChanges() { changes_.ShrinkIfQuiet(); }
  // Whether `key` may have been written or deleted after `version`.
  bool MayHaveChangedAfter(const Hashed& key, Version version) const;

  void AddTo(Stats& stats) const;

 private:
  // 3 MiB over all shards. Two doublings fit in the default memory.
  static constexpr size_t kChangeBuckets = 384;

  void Count(const Item* item, int sign);
  // Null for no item.
  HashIndex<Item>* IndexOf(const Item* item);

  HashIndex<Item> index_;
  HashIndex<Item> ghost_index_;
  Account& account_;
  DimensionIndex& dimensions_;
  RecentChanges changes_;
  Obituaries obituaries_;
  int64_t items_ = 0;
  int64_t ghosts_ = 0;
  std::array<int64_t, kCauseCount> deaths_{};
};

// One lock's worth of the keys. A thread holds at most one shard's lock.
struct Shard {
  Shard(Budget& budget, DimensionIndex& dimensions,
        const Checkpoints& checkpoints)
      : items(budget, dimensions, checkpoints), leases(budget) {}

  // Asks for a sweep of this shard from `time` on.
  void SweepBy(Instant time) {
    Instant due = sweep_due;
    while (time < due && !sweep_due.compare_exchange_weak(due, time)) {
    }
  }

  // These start to fetch what a lookup of `key` reads first, and what a fill or
  // a removal adds to that. They read only addresses, so they need no lock.
  void PrefetchCell(const Hashed& key) const ABSL_NO_THREAD_SAFETY_ANALYSIS {
    Fetch(items.index().Home(key));
  }
  void PrefetchForChange(const Hashed& key) const
      ABSL_NO_THREAD_SAFETY_ANALYSIS {
    PrefetchCell(key);
    items.changes().Prefetch(key.hash);
  }

  SharedMutex mutex;
  ShardItems items ABSL_GUARDED_BY(mutex);
  LeaseTable leases ABSL_GUARDED_BY(mutex);
  // No lease here runs out before this.
  std::atomic<Instant> lease_due = kNever;
  // No item here dies of age before this.
  std::atomic<Instant> sweep_due = kNever;
  // Where eviction samples next.
  std::atomic<uint64_t> hand = 0;
  std::atomic<uint64_t> ghost_hand = 0;
};

class Shards {
 public:
  Shards(Budget& budget, DimensionIndex& dimensions,
         const Checkpoints& checkpoints);

  Shard& operator[](size_t index) const { return *shards_[index]; }
  Shard& operator[](const Hashed& key) const { return *shards_[key.shard()]; }

 private:
  std::array<std::unique_ptr<Shard>, kShardCount> shards_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_SHARD_H_
