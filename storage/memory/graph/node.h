#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_NODE_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_NODE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "absl/container/inlined_vector.h"
#include "storage/base/fate.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/alloc/ref.h"
#include "storage/memory/graph/capability.h"
#include "storage/memory/items/item.h"

namespace depcache::storage {

// One end of an edge. `twin` is the index of the other end in `node`'s list, so
// that an edge is removed in constant time.
struct Link {
  Node* node;
  size_t twin;
};
using Links = absl::InlinedVector<Link, 1>;

// An item's place in the dependency graph. Only items with edges have one.
// A reader of the item may use the atomics without the graph's lock.
struct Node {
  // The staleness that has been pushed down to this node. Death is not kept
  // here: a killed node's item leaves the table.
  Fate fate() const { return {stale_since, dead_at}; }
  void set_fate(Fate fate) {
    // A reader that sees the item turn stale must also see its deadline.
    dead_at = fate.dead_at;
    stale_since = fate.stale_since;
  }

  // Whether its item must leave a ghost when it is evicted.
  bool is_needed() const DEPCACHE_REQUIRES_GRAPH {
    return !dependents.empty() || has_remote_dependents;
  }

  std::atomic<Instant> stale_since = kNever;
  std::atomic<Instant> dead_at = kNever;
  // Written under both the graph's lock and the shard's; read under either.
  Instant expires = kNever;
  std::atomic<bool> has_dependencies = false;

  bool killed ABSL_GUARDED_BY(kGraphLock) = false;
  // Whether CascadeRoots lists it.
  bool is_root ABSL_GUARDED_BY(kGraphLock) = false;
  bool queued ABSL_GUARDED_BY(kGraphLock) = false;
  // How many of `dependents`, from the front, have yet to learn of `fate`.
  uint32_t untold ABSL_GUARDED_BY(kGraphLock) = 0;
  Node* next_queued ABSL_GUARDED_BY(kGraphLock) = nullptr;
  // The last search that came here.
  uint64_t mark ABSL_GUARDED_BY(kGraphLock) = 0;
  // The steps of a cascade that the last search of its ancestors was worth.
  uint16_t search_steps ABSL_GUARDED_BY(kGraphLock) = 0;
  // Whether it depends on a stand-in, at any depth.
  std::atomic<bool> has_remote_ancestor = false;
  // Whether it has ever had one: nobody says when they are gone.
  bool has_remote_dependents ABSL_GUARDED_BY(kGraphLock) = false;

  Ref<Item> item ABSL_GUARDED_BY(kGraphLock);
  // If one of them made this node stale, it comes first.
  Links dependencies ABSL_GUARDED_BY(kGraphLock);
  Links dependents ABSL_GUARDED_BY(kGraphLock);
};

// Adds and removes edges, and accounts for them.
class Edges {
 public:
  explicit Edges(Account& account) : account_(account) {}

  void Connect(Node& dependent, Node& dependency) DEPCACHE_REQUIRES_GRAPH;
  // Each removes the last edge of that kind and returns its other end.
  Node& PopDependent(Node& node) DEPCACHE_REQUIRES_GRAPH;
  Node& PopDependency(Node& node) DEPCACHE_REQUIRES_GRAPH;
  // Swaps `dependency` with the first of the node's dependencies.
  static void PutFirst(Node& node,
                       const Node& dependency) DEPCACHE_REQUIRES_GRAPH;

  // Thread-safe.
  int64_t count() const { return count_; }

 private:
  Node& Pop(Node& node, Links Node::* near,
            Links Node::* far) DEPCACHE_REQUIRES_GRAPH;
  void Push(Links& links, Link link);
  void DropLast(Links& links);

  Account& account_;
  std::atomic<int64_t> count_ = 0;
};

// The memory that `links` holds beyond its own size.
inline size_t HeapFootprint(const Links& links) {
  return links.capacity() > 1 ? Footprint(links.capacity() * sizeof(Link)) : 0;
}

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_NODE_H_
