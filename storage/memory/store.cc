#include "storage/memory/store.h"

namespace depcache::storage {

Store::Store(const Options& given, Counter& shared_counter)
    : options(given),
      clock(*given.clock),
      counter(shared_counter),
      budget(given.memory_bytes),
      heap(given.memory_bytes),
      tags(budget, heap),
      stamps(counter, tags, budget, checkpoints, given),
      dimensions(budget),
      shards(budget, dimensions, checkpoints),
      graph(shards, stamps, budget, given) {}

void Store::AddTo(Stats& stats) {
  for (size_t i = 0; i < kShardCount; ++i) {
    Shard& shard = shards[i];
    const SharedLock lock(shard.mutex);
    shard.items.AddTo(stats);
    stats.leases += static_cast<int64_t>(shard.leases.size());
  }
  holds.AddTo(stats);
  stats.tags = tags.size();
  stats.edges = graph.edge_count();
  stats.cascading = !graph.IsSettled(clock.Now());

  stats.fragmented_bytes =
      static_cast<int64_t>(heap.spare_pages() * Heap::kPageBytes);
  stats.memory_limit_bytes = static_cast<int64_t>(budget.limit());
  for (size_t i = 0; i < kMemoryKindCount; ++i) {
    stats.memory_by_kind[i] =
        static_cast<int64_t>(budget[static_cast<MemoryKind>(i)].bytes());
    stats.memory_bytes += stats.memory_by_kind[i];
  }

  stats.hits = hits.Sum();
  stats.stale_hits = stale_hits.Sum();
  stats.misses = misses.Sum();
  stats.sets = sets.Sum();
  stats.refused_fills = refused_fills.Sum();
}

}  // namespace depcache::storage
