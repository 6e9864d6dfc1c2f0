#include "storage/memory/reclaim/ghosts.h"

#include <cstddef>

#include "storage/memory/entry.h"

namespace depcache::storage {
namespace {

// Shares of the budget. Up to the first, every ghost is kept; up to the second,
// those that are worth keeping.
constexpr double kShareForAnyGhost = 0.25;
constexpr double kShareForWorthyGhosts = 0.75;

// The next ghost at some shard's hand; empty if there is none.
Ref<Item> NextGhost(Store& store) {
  thread_local size_t next_shard = 0;
  // The first turn may only bring a hand round to the start.
  for (size_t i = 0; i < 2 * kShardCount; ++i) {
    Shard& shard = store.shards[next_shard++ % kShardCount];
    const SharedLock lock(shard.mutex);
    Ref<Item> ghost;
    shard.ghost_hand = shard.items.ghosts().Walk(
        shard.ghost_hand, 1, [&](Item* item) { ghost = Ref<Item>(*item); });
    if (ghost) return ghost;
  }
  return {};
}

// Whether it guards an item in use, or many items. Only its nearest dependents
// count, or the end of an ever longer chain would keep all of the chain.
bool IsWorthKeeping(const Recency& recency, const GraphLock& graph,
                    Node& ghost) DEPCACHE_REQUIRES_GRAPH {
  constexpr size_t kNearEdges = 64;
  constexpr size_t kManyDependents = 16;
  // One reuse may be no more than the read that made the next link of a chain.
  constexpr uint32_t kReusesOfAnItemInUse = 2;
  return graph->search().FindBelow(
             ghost, kNearEdges, [&](const Node& node) DEPCACHE_REQUIRES_GRAPH {
               // All that is known of remote dependents is their checks.
               if (node.has_remote_dependents &&
                   recency.RankOf(*node.item).first > 0) {
                 return true;
               }
               return node.dependents.size() >= kManyDependents ||
                      (!node.item->is_ghost() &&
                       Recency::ReusesOf(*node.item) >= kReusesOfAnItemInUse);
             }) == GraphSearch::Outcome::kFound;
}

bool DropNextGhost(Store& store, bool keep_worthy) {
  const Ref<Item> ghost = NextGhost(store);
  if (!ghost) return false;
  const Hashed key(ghost->key());
  const GraphLock graph(store);
  Node* const node = graph->Find(key);
  if (node == nullptr || node->item.get() != ghost.get()) return false;
  if (keep_worthy && IsWorthKeeping(store.recency, graph, *node)) return false;
  Entry entry(store, key, graph);
  if (entry.item() != nullptr) entry.Remove(Cause::kEvicted);
  return true;
}

}  // namespace

bool DropSurplusGhost(Store& store) {
  const double share = static_cast<double>(store.graph.ghost_bytes()) /
                       static_cast<double>(store.budget.limit());
  // A cascade under way may be freeing ghosts already.
  return share > kShareForAnyGhost && !store.graph.busy() &&
         DropNextGhost(store, share <= kShareForWorthyGhosts);
}

bool DropAnyGhost(Store& store) {
  return DropNextGhost(store, /*keep_worthy=*/false);
}

}  // namespace depcache::storage
