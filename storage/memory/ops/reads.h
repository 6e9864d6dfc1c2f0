#ifndef DEPCACHE_STORAGE_MEMORY_OPS_READS_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_READS_H_

// The operations that read items. They are thread-safe, and validate their
// arguments. cache.h documents them.

#include <cstddef>
#include <optional>
#include <string_view>

#include "absl/status/status.h"
#include "storage/memory/store.h"
#include "storage/types.h"

namespace depcache::storage {

absl::Status GetItem(Store& store, std::string_view key,
                     const GetOptions& options, LookupVisitor visit);
absl::Status GetItems(Store& store, Names keys, const ReadOptions& options,
                      BatchVisitor visit);
absl::Status GetAndTouchItem(Store& store, std::string_view key, Duration ttl,
                             LookupVisitor visit);
void PrefetchItems(const Store& store, Names keys);
size_t SumValueBytes(Store& store, Names keys, Duration max_staleness);

// Calls `look(Item*, Fate)` under a shared lock with what is stored under
// `key`, which may be null, dead or a ghost, and with its exact fate.
template <typename Look>
auto LookAt(Store& store, const Hashed& key, Instant now, Look look) {
  Shard& shard = store.shards[key];
  const auto fate_of = [&](const Item* item) {
    return item == nullptr ? Fate::Dead() : store.stamps.FateOf(*item);
  };
  {
    const SharedLock lock(shard.mutex);
    Item* item = shard.items.Find(key);
    const Node* node = item == nullptr ? nullptr : item->node();
    if (node == nullptr || !node->has_dependencies ||
        store.graph.IsSettled(now)) [[likely]] {
      return look(item, fate_of(item));
    }
  }
  const GraphLock graph(store, StepsForReader(store));
  graph.CatchUpAndResolve(key);
  const SharedLock lock(shard.mutex);
  Item* item = shard.items.Find(key);
  return look(item, fate_of(item));
}

// Whether a reader who tolerates `max_staleness` gets the item's value.
inline bool IsHit(const Item* item, Fate fate, Instant now,
                  Duration max_staleness) {
  return fate.IsReadable(now, max_staleness) && item->is_current();
}

inline std::optional<Duration> TimeLeft(const Item& item, Instant now) {
  if (item.expires() == kNever) return std::nullopt;
  return item.expires() - now;
}

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_READS_H_
