#include "storage/memory/ops/invalidation.h"

#include <vector>

#include "storage/memory/reclaim/eviction.h"

namespace depcache::storage {

void InvalidateInMemory(Store& store, Sweeper& sweeper, Scope scope,
                        absl::Span<const std::string> names, Duration grace) {
  if (scope == Scope::kEverything) {
    const GraphLock graph(store);
    graph->Invalidate(scope, {}, graph.now(), grace);
  }
  for (const std::string& name : names) {
    {
      const GraphLock graph(store);
      graph->Invalidate(scope, name, graph.now(), grace);
    }
    // A caller that adds namespace stamps faster than the background retires
    // them sweeps too, one item for each byte or so, which bounds their memory.
    if (scope == Scope::kNamespace && store.stamps.crowded()) {
      for (size_t done = 0; done <= name.size(); done += Sweeper::kStepSize) {
        sweeper.Step();
      }
    }
    MakeRoom(store);
  }
  store.checkpoints.Mark();
}

Recalls ForgetPartitions(Store& store, absl::Span<const size_t> partitions) {
  // There is nothing to push down: an item's dependents are in its partition,
  // or learn of this from a check.
  {
    const GraphLock graph(store);
    store.stamps.StampPartitions(partitions);
  }
  std::vector<bool> dropped(store.options.partitions);
  for (const size_t partition : partitions) dropped[partition] = true;
  const auto is_dropped = [&](std::string_view key) -> bool {
    return dropped[store.options.partition_of(key)];
  };
  for (size_t i = 0; i < kShardCount; ++i) {
    Shard& shard = store.shards[i];
    const Lock lock(shard.mutex);
    shard.leases.EndIf(is_dropped);
  }
  return store.holds.RecallIf(is_dropped);
}

}  // namespace depcache::storage
