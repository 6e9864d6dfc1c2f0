#ifndef DEPCACHE_STORAGE_MEMORY_STORE_H_
#define DEPCACHE_STORAGE_MEMORY_STORE_H_

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <functional>

#include "common/mutex.h"
#include "storage/base/clock.h"
#include "storage/base/counter.h"
#include "storage/base/shared_mutex.h"
#include "storage/holds/holds.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/alloc/heap.h"
#include "storage/memory/graph/graph.h"
#include "storage/memory/items/checkpoints.h"
#include "storage/memory/items/dimension_index.h"
#include "storage/memory/items/fill_token.h"
#include "storage/memory/items/recency.h"
#include "storage/memory/items/shard.h"
#include "storage/memory/items/stamps.h"
#include "storage/memory/items/tag_table.h"
#include "storage/memory/reclaim/compactor.h"
#include "storage/options.h"
#include "storage/remote_edges.h"

namespace depcache::storage {

// Everything that the cache holds in memory. It has no behaviour of its own:
// the operations are in ops/ and reclaim/.
//
// docs/design.md#locks has the order in which its locks are taken.
struct Store {
  Store(const Options& given, Counter& shared_counter);

  void AddTo(Stats& stats);

  const Options& options;
  const Clock& clock;
  Counter& counter;

  Budget budget;
  Heap heap;
  Recency recency;
  Checkpoints checkpoints{clock, counter};
  FillTokens fill_tokens;
  TagTable tags;
  Stamps stamps;
  DimensionIndex dimensions;
  Shards shards;
  Graph graph;
  Compactor compactor{*this};
  Holds holds{options, counter, budget};
  // Called when a call leaves part of a cascade for the background.
  std::function<void()> on_cascade = [] {};
  // See RemoteEdges.
  const RemoteInputs* remote_inputs = nullptr;
  std::atomic<Ticket> last_ticket = 0;

  StripedCount hits;
  StripedCount stale_hits;
  StripedCount misses;
  StripedCount sets;
  StripedCount refused_fills;

 private:
  friend class GraphLock;

  Mutex graph_mutex_;
};

// The steps for a reader's GraphLock. It finishes a small cascade that it may
// start, but leaves one that is under way to writers and the background.
inline size_t StepsForReader(const Store& store) {
  const size_t steps = store.options.inline_cascade_steps;
  return store.graph.busy() ? std::min<size_t>(steps, 1) : steps;
}

// Holds the graph's lock. It begins by passing on the expiries that are due.
// Before letting go it runs some steps of any cascade, which for a small one is
// all of it. With no `steps` it does neither. Requires: no shard's lock is
// held, on construction or on destruction.
class ABSL_SCOPED_LOCKABLE GraphLock {
 public:
  explicit GraphLock(Store& store) ABSL_EXCLUSIVE_LOCK_FUNCTION(kGraphLock)
      : GraphLock(store, store.options.inline_cascade_steps) {}
  GraphLock(Store& store, size_t steps) ABSL_EXCLUSIVE_LOCK_FUNCTION(kGraphLock)
      : store_(store),
        lock_(store.graph_mutex_),
        steps_(steps),
        was_busy_(store.graph.busy()),
        now_(store.clock.Now()) {
    if (steps > 0) store.graph.PassOnExpiries(now_);
  }
  ~GraphLock() ABSL_UNLOCK_FUNCTION() {
    store_.graph.Advance(steps_, now_);
    if (!was_busy_ && store_.graph.busy()) store_.on_cascade();
  }
  GraphLock(const GraphLock&) = delete;
  GraphLock& operator=(const GraphLock&) = delete;

  Graph* operator->() const { return &store_.graph; }
  // Read once the lock was held.
  Instant now() const { return now_; }

  // Makes the stored state of `key` exact, if it is in the graph.
  void Resolve(const Hashed& key) const DEPCACHE_REQUIRES_GRAPH {
    if (store_.graph.IsSettled(now_)) return;
    if (Node* node = store_.graph.Find(key)) store_.graph.Resolve(*node, now_);
  }
  // The same, and often cheaper, for a caller that holds no Node yet.
  void CatchUpAndResolve(const Hashed& key) const DEPCACHE_REQUIRES_GRAPH {
    store_.graph.CatchUpFor(key, now_);
    Resolve(key);
  }

 private:
  Store& store_;
  const Lock<Mutex> lock_;
  const size_t steps_;
  const bool was_busy_;
  const Instant now_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_STORE_H_
