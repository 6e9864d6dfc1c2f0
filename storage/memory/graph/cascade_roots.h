#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_CASCADE_ROOTS_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_CASCADE_ROOTS_H_

#include <compare>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/btree_set.h"
#include "storage/base/clock.h"
#include "storage/base/names.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/graph/node.h"
#include "storage/memory/graph/soft_series.h"

namespace depcache::storage {

// The nodes that have dependents, by tag, by key and by expiry. Any other item
// can die unnoticed, but these have to pass it on.
//
// Each comparison of keys misses the processor's cache twice, which makes that
// order the dearest part of an edge. So roots are left unsorted until a
// namespace is invalidated, and the first scan sorts them, one in each step.
class CascadeRoots {
 public:
  // A name with no more than `few` roots is not worth a series.
  CascadeRoots(Account& account, size_t few);

  // A node's tags and expiry must not change while it is a root.
  void Add(Node& node) DEPCACHE_REQUIRES_GRAPH;
  void Remove(Node& node) DEPCACHE_REQUIRES_GRAPH;

  // The first root to expire, or null.
  Node* next_to_expire() const DEPCACHE_REQUIRES_GRAPH;

  // Each queues a scan of the roots that an invalidation may have hit.
  void ScanTag(const Tag& tag, Instant now,
               Duration grace) DEPCACHE_REQUIRES_GRAPH;
  void ScanNamespace(std::string_view name, Instant now,
                     Duration grace) DEPCACHE_REQUIRES_GRAPH;
  void ScanEverything() DEPCACHE_REQUIRES_GRAPH;

  bool scanning() const DEPCACHE_REQUIRES_GRAPH { return !scans_.empty(); }
  // The next node of some scan, or null for a step that has none. Requires:
  // scanning().
  Node* NextScanned() DEPCACHE_REQUIRES_GRAPH;
  // For a scanned node, once it has learned its fate.
  void NoteVisited(Node& node) DEPCACHE_REQUIRES_GRAPH { series_.Review(node); }
  void DropEndedSeries(Instant now) DEPCACHE_REQUIRES_GRAPH {
    if (!scanning()) series_.DropEnded(now);
  }

  size_t size() const DEPCACHE_REQUIRES_GRAPH {
    return by_key_.size() + unsorted_.size();
  }

 private:
  struct KeyOrder {
    using is_transparent = void;

    bool operator()(const Node* a,
                    const Node* b) const DEPCACHE_REQUIRES_GRAPH {
      return a->item->key() < b->item->key();
    }
    bool operator()(const Node* a,
                    std::string_view b) const DEPCACHE_REQUIRES_GRAPH {
      return a->item->key() < b;
    }
    bool operator()(std::string_view a,
                    const Node* b) const DEPCACHE_REQUIRES_GRAPH {
      return a < b->item->key();
    }
  };

  template <typename T, typename Order = std::less<T>>
  using Set = absl::btree_set<T, Order, ChargedAllocator<T>>;

  // A tag is named by its address, which is only ever compared.
  struct Target {
    bool needs_key_order() const { return tag == 0 && !latecomers; }

    uintptr_t tag = 0;
    // Empty for everything.
    std::string name{};
    // Whether only the latecomers of its series are meant.
    bool latecomers = false;

    auto operator<=>(const Target&) const = default;
  };

  // The part of a target that is left to scan.
  struct Scan {
    Node* after_node = nullptr;
    std::string after_key{};
    // The target was invalidated again since this scan began.
    bool again = false;
  };

  // Node::root_place is this, or else one more than an index in `unsorted_`.
  static constexpr uint32_t kSorted = UINT32_MAX;

  void AddSorted(Node& node) DEPCACHE_REQUIRES_GRAPH;
  void RemoveUnsorted(const Node& node) DEPCACHE_REQUIRES_GRAPH;

  // Of all the roots of `target`, unless its series can narrow them down.
  void StartNeeded(Target target, Instant now,
                   Duration grace) DEPCACHE_REQUIRES_GRAPH;
  void Start(Target target) DEPCACHE_REQUIRES_GRAPH;
  bool HasMany(const Target& target) const DEPCACHE_REQUIRES_GRAPH;
  Node* Next(const Target& target,
             const Scan& scan) const DEPCACHE_REQUIRES_GRAPH;

  Account& account_;
  const size_t few_;
  Set<std::pair<uintptr_t, Node*>> by_tag_ ABSL_GUARDED_BY(kGraphLock);
  Set<Node*, KeyOrder> by_key_ ABSL_GUARDED_BY(kGraphLock);
  // Those that are not in `by_key_` yet.
  std::deque<Node*> unsorted_ ABSL_GUARDED_BY(kGraphLock);
  bool sorts_at_once_ ABSL_GUARDED_BY(kGraphLock) = false;
  Set<std::pair<Instant, Node*>> by_expiry_ ABSL_GUARDED_BY(kGraphLock);
  std::map<Target, Scan> scans_ ABSL_GUARDED_BY(kGraphLock);
  SoftSeries series_ ABSL_GUARDED_BY(kGraphLock);
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_CASCADE_ROOTS_H_
