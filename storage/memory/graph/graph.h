#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_GRAPH_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_GRAPH_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <string_view>
#include <vector>

#include "absl/types/span.h"
#include "storage/base/clock.h"
#include "storage/memory/graph/cascade_roots.h"
#include "storage/memory/graph/graph_search.h"
#include "storage/memory/graph/node.h"
#include "storage/memory/graph/stand_ins.h"
#include "storage/memory/items/shard.h"
#include "storage/memory/items/stamps.h"
#include "storage/options.h"

namespace depcache::storage {

// The dependency graph.
//
// The rule: an item is only as live as all that it depends on, at any depth.
// Deaths and staleness are pushed down the edges in small steps. While the
// graph is *settled*, all has been pushed and an item's own state tells the
// truth. While it is not, Resolve finds the truth by looking up the edges. So a
// change is complete once it is queued, and nobody waits for a cascade.
//
// GraphLock takes the graph's lock. Unless noted, a method may take a shard's
// lock, so its caller must hold none. A Node stays valid until the graph's lock
// is released.
class Graph {
 public:
  Graph(const Shards& shards, Stamps& stamps, Budget& budget,
        const Options& options);
  ~Graph();

  bool IsSettled(Instant now) const { return now < settled_until_.load(); }
  // Whether steps are queued, apart from those that time may bring.
  bool busy() const { return settled_until_.load() == kLongAgo; }
  int64_t edge_count() const { return edges_.count(); }
  // As of the last time that the graph's lock was released.
  bool in_use() const { return in_use_.load(std::memory_order_relaxed); }

  // About how much of the budget ghosts take, with their nodes and edges.
  size_t ghost_bytes() const;

  // A search of an item's ancestors can cost far more than settling the graph.
  // These two try that first, within a bound. They free nodes, so they come
  // before the caller holds any.
  //
  // Runs the cascades of due expiries, if nothing else is queued.
  void PassOnExpiries(Instant now) DEPCACHE_REQUIRES_GRAPH;
  // Runs as many steps as the last search for `key` was worth.
  void CatchUpFor(const Hashed& key, Instant now) DEPCACHE_REQUIRES_GRAPH;

  // The node of the item stored under `key`, or null.
  Node* Find(const Hashed& key) const DEPCACHE_REQUIRES_GRAPH;
  // The same, but gives the item a node if it has none, so that it cannot
  // change while the graph's lock is held. A node that gets no edge goes again.
  Node* Pin(const Hashed& key) DEPCACHE_REQUIRES_GRAPH;

  const StandIns& stand_ins() const { return stand_ins_; }
  // As Pin, for a remote item that the call with `ticket` has found live.
  Node& PinStandIn(const ItemId& id, Ticket ticket) DEPCACHE_REQUIRES_GRAPH;
  // See RemoteEdges::Learn.
  void Learn(const ItemId& id, Fate fate, Ticket ticket,
             Instant now) DEPCACHE_REQUIRES_GRAPH;

  // Brings what has been pushed to `node` up to date, killing it if need be.
  void Resolve(Node& node, Instant now) DEPCACHE_REQUIRES_GRAPH;
  // The index of the first of `nodes` that is null or not live, else their
  // count.
  size_t FirstNotLive(absl::Span<Node* const> nodes,
                      Instant now) DEPCACHE_REQUIRES_GRAPH;

  // Removes from `nodes` the repeats and those that `dependent`, if not null,
  // already depends on.
  void DropKnown(const Node* dependent,
                 std::vector<Node*>& nodes) DEPCACHE_REQUIRES_GRAPH;
  GraphSearch& search() DEPCACHE_REQUIRES_GRAPH { return search_; }
  CyclePolicy cycles() const { return options_.cycles; }

  // Stamps a tag, a namespace or everything, and queues the consequences.
  void Invalidate(Scope scope, std::string_view name, Instant now,
                  Duration grace) DEPCACHE_REQUIRES_GRAPH;

  // These may be called under a shard's lock, and those that change an item
  // require its shard's.

  // Gives `item` a node.
  Node& Attach(Item& item) DEPCACHE_REQUIRES_GRAPH;
  // Requires: all are live, and none is connected to `dependent` yet.
  void Connect(Node& dependent,
               absl::Span<Node* const> dependencies) DEPCACHE_REQUIRES_GRAPH;
  // Removes the edges to what `node` depends on, and returns those nodes.
  std::vector<Node*> Disconnect(Node& node) DEPCACHE_REQUIRES_GRAPH;
  // Moves `node`, with its edges, to the item that replaces its own.
  void Rebind(Node& node, Item& item) DEPCACHE_REQUIRES_GRAPH;
  void SetExpiry(Node& node, Instant expires) DEPCACHE_REQUIRES_GRAPH;
  // Queues the death of all that depends on `node`, whose item is leaving.
  void Doom(Node& node) DEPCACHE_REQUIRES_GRAPH;

  // Runs up to `steps` of the queued work and whatever earlier calls owe, then
  // tells readers whether the graph is settled.
  void Advance(size_t steps, Instant now) DEPCACHE_REQUIRES_GRAPH;
  void Settle(Instant now) DEPCACHE_REQUIRES_GRAPH {
    Advance(SIZE_MAX / 2, now);
  }

  size_t root_count() const DEPCACHE_REQUIRES_GRAPH { return roots_.size(); }

 private:
  void Unsettle() DEPCACHE_REQUIRES_GRAPH;
  void Enqueue(Node& node) DEPCACHE_REQUIRES_GRAPH;
  void MarkKilled(Node& node) DEPCACHE_REQUIRES_GRAPH;
  // Has Review look at `node` before the lock is released.
  void ReviewSoon(Node& node) DEPCACHE_REQUIRES_GRAPH;
  void AddRoot(Node& node) DEPCACHE_REQUIRES_GRAPH;
  // Adds `sign` times the node of `item` to the counts.
  void Count(const Item& item, int sign) DEPCACHE_REQUIRES_GRAPH;

  // `culprit` is the dependency that `fate` comes from; null if its own.
  void Worsen(Node& node, Fate fate, const Node* culprit,
              Instant now) DEPCACHE_REQUIRES_GRAPH;
  void Kill(Node& node, const Death& death,
            Instant now) DEPCACHE_REQUIRES_GRAPH;

  bool Step(Instant now) DEPCACHE_REQUIRES_GRAPH;
  void StepKilled(Node& node, Instant now) DEPCACHE_REQUIRES_GRAPH;
  // Drops what a node no longer needs after it has lost edges.
  void Review(Node& node, Instant now) DEPCACHE_REQUIRES_GRAPH;
  void Dequeue() DEPCACHE_REQUIRES_GRAPH;
  void Free(Node& node) DEPCACHE_REQUIRES_GRAPH;

  const Shards& shards_;
  Stamps& stamps_;
  Account& account_;
  const Options& options_;
  Edges edges_;
  StandIns stand_ins_;
  CascadeRoots roots_ ABSL_GUARDED_BY(kGraphLock);
  GraphSearch search_ ABSL_GUARDED_BY(kGraphLock);
  // A stack, so that a small cascade need not wait behind a large one.
  std::deque<Node*> queue_ ABSL_GUARDED_BY(kGraphLock);
  size_t steps_owed_ ABSL_GUARDED_BY(kGraphLock) = 0;
  // Since the graph was last settled.
  size_t dependents_killed_ ABSL_GUARDED_BY(kGraphLock) = 0;
  // They include killed nodes.
  GuardedCount nodes_;
  GuardedCount ghosts_;
  GuardedCount ghost_item_bytes_;

  // kLongAgo while work is queued, else the next expiry of a root.
  alignas(64) std::atomic<Instant> settled_until_ = kNever;
  std::atomic<bool> in_use_ = false;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_GRAPH_H_
