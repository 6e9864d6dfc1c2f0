#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_NODE_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_NODE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "storage/base/fate.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/alloc/ref.h"
#include "storage/memory/graph/capability.h"
#include "storage/memory/graph/links.h"
#include "storage/memory/items/item.h"

namespace depcache::storage {

// What has been pushed down to a node that is stale. Death is not kept here: a
// killed node's item leaves the table.
struct Staleness {
  std::atomic<Instant> since;
  std::atomic<Instant> dead_at;
  // How many of the dependents, from the front, have yet to learn of it.
  uint32_t untold ABSL_GUARDED_BY(kGraphLock) = 0;
};

// An item's place in the dependency graph. Only items with edges have one.
// A reader of the item may use the atomics without the graph's lock.
struct Node {
  static constexpr size_t kMaxSearchSteps = 4095;

  Node() = default;
  ~Node() { delete staleness.load(); }

  Fate fate() const {
    const Staleness* const stale = staleness;
    return stale == nullptr ? Fate() : Fate{stale->since, stale->dead_at};
  }
  // Requires: `fate` is stale, and no better than the node's.
  void set_fate(Fate fate) DEPCACHE_REQUIRES_GRAPH;

  // Whether its item must leave a ghost when it is evicted.
  bool is_needed() const DEPCACHE_REQUIRES_GRAPH {
    return !dependents.empty() || has_remote_dependents;
  }
  bool is_root() const DEPCACHE_REQUIRES_GRAPH { return root_place != 0; }
  size_t footprint() const DEPCACHE_REQUIRES_GRAPH;

  // Null until the node turns stale, which few do.
  std::atomic<Staleness*> staleness = nullptr;
  // Written under both the graph's lock and the shard's; read under either.
  Instant expires = kNever;
  std::atomic<bool> has_dependencies = false;
  // Whether it depends on a stand-in, at any depth.
  std::atomic<bool> has_remote_ancestor = false;
  // Whether it has ever had one: nobody says when they are gone.
  bool has_remote_dependents : 1 ABSL_GUARDED_BY(kGraphLock) = false;
  bool killed : 1 ABSL_GUARDED_BY(kGraphLock) = false;
  bool queued : 1 ABSL_GUARDED_BY(kGraphLock) = false;
  // As its item says, which spares a cascade a look at each dependency's item.
  bool is_ghost : 1 ABSL_GUARDED_BY(kGraphLock) = false;
  // The steps of a cascade that the last search of its ancestors was worth.
  uint16_t search_steps : 12 ABSL_GUARDED_BY(kGraphLock) = 0;
  // Where CascadeRoots has it; zero if nowhere.
  uint32_t root_place ABSL_GUARDED_BY(kGraphLock) = 0;
  // The last search that came here.
  uint64_t mark ABSL_GUARDED_BY(kGraphLock) = 0;

  Ref<Item> item ABSL_GUARDED_BY(kGraphLock);
  // If one of them made this node stale, it comes first.
  Links dependencies ABSL_GUARDED_BY(kGraphLock);
  Links dependents ABSL_GUARDED_BY(kGraphLock);
};

static_assert(sizeof(Node) == 64, "one cache line, and one size of allocation");

// A count that is written under the graph's lock, and read by anyone. A locked
// instruction would make the processor wait for each store before it.
class GuardedCount {
 public:
  void Add(int64_t amount) DEPCACHE_REQUIRES_GRAPH {
    value_.store(value() + amount, std::memory_order_relaxed);
  }
  int64_t value() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<int64_t> value_ = 0;
};

// Adds and removes edges, and accounts for them.
class Edges {
 public:
  explicit Edges(Account& account) : account_(account) {}

  // `more` says how many further dependencies are about to follow.
  void Connect(Node& dependent, Node& dependency,
               size_t more) DEPCACHE_REQUIRES_GRAPH;
  // Each removes the last edge of that kind and returns its other end.
  Node& PopDependent(Node& node) DEPCACHE_REQUIRES_GRAPH;
  Node& PopDependency(Node& node) DEPCACHE_REQUIRES_GRAPH;
  // Swaps `dependency` with the first of the node's dependencies.
  static void PutFirst(Node& node,
                       const Node& dependency) DEPCACHE_REQUIRES_GRAPH;

  // Thread-safe.
  int64_t count() const { return count_.value(); }

 private:
  Node& Pop(Node& node, Links Node::* near,
            Links Node::* far) DEPCACHE_REQUIRES_GRAPH;
  void Push(Links& links, Node& far, size_t twin, size_t more);
  void DropLast(Links& links);

  Account& account_;
  GuardedCount count_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_NODE_H_
