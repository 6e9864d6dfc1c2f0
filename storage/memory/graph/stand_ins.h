#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_STAND_INS_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_STAND_INS_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/btree_map.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/graph/node.h"
#include "storage/options.h"
#include "storage/remote_edges.h"

namespace depcache::storage {

// A stand-in is the far end of remote edges: a node whose item has only a key
// and a version, and is in no shard. Nothing happens to it but what a check
// finds, which an ordinary cascade then passes on. It goes with its last edge.
class StandIns {
 public:
  StandIns(Account& account, const Options& options);
  ~StandIns();

  // Null if there is none, or it has been killed.
  Node* Find(const ItemId& id) const DEPCACHE_REQUIRES_GRAPH;
  void Add(Node& stand_in) DEPCACHE_REQUIRES_GRAPH;
  void Remove(const Node& stand_in) DEPCACHE_REQUIRES_GRAPH;

  // The latest call that has checked it; zero once it is removed.
  Ticket CheckedFor(const Node& stand_in) const DEPCACHE_REQUIRES_GRAPH;
  void NoteChecked(const Node& stand_in, Ticket ticket) DEPCACHE_REQUIRES_GRAPH;

  // Sets `has_remote_ancestor` on `node` and all that depends on it. A node
  // keeps it for life, so each is visited once.
  void MarkDescendants(Node& node) DEPCACHE_REQUIRES_GRAPH;
  // For a marked node that is being freed.
  void Unmark(const Node& node) DEPCACHE_REQUIRES_GRAPH { Count(node, -1); }

  // These two are about marked nodes, and are thread-safe.
  bool any() const { return marked_ > 0; }
  bool HasDescendantsIn(size_t partition) const {
    return marked_in_[partition] > 0;
  }

 private:
  // A view of the stand-in's own key.
  using Id = std::pair<std::string_view, Version>;
  struct Record {
    Node* node;
    Ticket checked_for;
  };
  using Table = absl::btree_map<Id, Record, std::less<>,
                                ChargedAllocator<std::pair<const Id, Record>>>;

  static Id IdOf(const Node& node) DEPCACHE_REQUIRES_GRAPH {
    return {node.item->key(), node.item->version()};
  }
  void Count(const Node& node, int sign) DEPCACHE_REQUIRES_GRAPH;

  const Options& options_;
  Table table_ ABSL_GUARDED_BY(kGraphLock);
  std::atomic<int64_t> marked_ = 0;
  std::vector<std::atomic<int32_t>> marked_in_;
};

// Requires: the lock of the item's shard, or the graph's.
inline bool NeedsRemoteCheck(const Item& item) {
  return item.node() != nullptr && item.node()->has_remote_ancestor;
}

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_STAND_INS_H_
