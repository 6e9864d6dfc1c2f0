#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_SOFT_SERIES_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_SOFT_SERIES_H_

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/btree_set.h"
#include "storage/base/clock.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/graph/node.h"

namespace depcache::storage {

// Lets a repeated soft invalidation skip the roots that it cannot make worse.
//
// A series begins with a scan of all the roots of a tag or namespace. From then
// on, each of those roots is stale and due to die by the series' deadline, or
// still ahead of that scan, or listed as a latecomer. So a repeat with the same
// grace or a longer one needs to visit only the latecomers.
class SoftSeries {
 public:
  // A tag's address and no text, or zero and a namespace.
  using Name = std::pair<uintptr_t, std::string_view>;

  explicit SoftSeries(Account& account) : account_(account) {}

  // Requires: a scan of all the roots of `name` follows.
  void Begin(Name name, Instant now, Duration grace);
  // Whether this soft invalidation can do with a scan of the latecomers.
  bool Repeat(Name name, Instant now, Duration grace);
  // Requires: no scan of latecomers is under way.
  void DropEnded(Instant now);

  // For a node that has become a root, or has ceased to be one.
  void Add(Node& root) DEPCACHE_REQUIRES_GRAPH;
  void Remove(Node& root) DEPCACHE_REQUIRES_GRAPH;
  // Strikes `root` off the lists whose deadline it now meets.
  void Review(Node& root) DEPCACHE_REQUIRES_GRAPH;

  // In order of address; null after the last. Requires: `name` has a series.
  Node* NextLatecomer(Name name, Node* after) const;

 private:
  struct Series {
    bool Covers(const Node& root) const;

    Duration grace;
    // Of the latest repeat, had its grace been `grace`.
    Instant deadline;
    // The first deadline, by which the roots that it began with are gone.
    Instant ends;
    absl::btree_set<Node*, std::less<>, ChargedAllocator<Node*>> latecomers;
  };

  struct Order {
    using is_transparent = void;

    bool operator()(Name a, Name b) const { return a < b; }
  };

  // Calls `visit(Series&)` for the series of each tag and namespace of `root`.
  template <typename Visit>
  void ForEachOf(const Node& root, Visit visit) DEPCACHE_REQUIRES_GRAPH;

  Account& account_;
  std::map<std::pair<uintptr_t, std::string>, Series, Order> series_;
  Instant next_end_ = kNever;
};

inline uintptr_t AddressOf(const Tag* tag) {
  return reinterpret_cast<uintptr_t>(tag);
}

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_SOFT_SERIES_H_
