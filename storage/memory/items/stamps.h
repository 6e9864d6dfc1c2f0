#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_STAMPS_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_STAMPS_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "storage/base/counter.h"
#include "storage/base/history.h"
#include "storage/base/shared_mutex.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/graph/node.h"
#include "storage/memory/index/hash_index.h"
#include "storage/memory/items/item.h"
#include "storage/memory/items/recent_changes.h"
#include "storage/memory/items/tag_table.h"
#include "storage/options.h"
#include "storage/types.h"

namespace depcache::storage {

// Why an item is not live, and the tag, namespace or dependency at fault.
struct Death {
  Cause cause;
  std::string_view culprit{};
};

// The invalidations that items in memory may have suffered, and so the one test
// of liveness. An invalidation stamps a name with the counter's next value and
// visits no item; it has hit each item whose `checked` is older.
//
// A namespace's stamp is needed only until a sweep has shown it to every item.
//
// Thread-safe. Methods that write require the graph's lock, so that no stamp
// appears in the middle of a graph operation.
class Stamps {
 public:
  // A pass over all items, which began after `stamp` and at `began`.
  struct Sweep {
    Version stamp = 0;
    Instant began;
  };

  Stamps(Counter& counter, TagTable& tags, Budget& budget,
         const Checkpoints& checkpoints, const Options& options);
  ~Stamps();

  // The item's fate by its TTL, its stamps and what has been pushed down to it.
  // That is all of its fate once the graph is settled or has resolved its node.
  Fate FateOf(const Item& item) const {
    Fate fate{.dead_at = item.expires()};
    if (const Node* node = item.node()) fate = fate.And(node->fate());
    return item.checked() >= latest() ? fate : fate.And(Recheck(item));
  }

  // Requires: the item is not live.
  Death Explain(const Item& item, Instant now) const DEPCACHE_REQUIRES_GRAPH;
  // The same for an item that has no node, which needs no lock.
  Death ExplainAlone(const Item& item, Instant now) const {
    return OwnBlame(item, now).death;
  }

  // Returns the tag's record, if an item carries it.
  Ref<Tag> StampTag(std::string_view name, Instant now,
                    Duration grace) DEPCACHE_REQUIRES_GRAPH;
  void StampNamespace(std::string_view name, Instant now,
                      Duration grace) DEPCACHE_REQUIRES_GRAPH;
  void StampEverything() DEPCACHE_REQUIRES_GRAPH;
  void StampPartitions(absl::Span<const size_t> partitions)
      DEPCACHE_REQUIRES_GRAPH;

  // If the item's tags or namespaces, or everything, may have been invalidated
  // since the counter stood at `version`: the name, which is empty for a flush.
  std::optional<std::string_view> InvalidatedAfter(const Item& item,
                                                   Version version) const;

  size_t change_bytes() const;
  void ShrinkChanges();

  // The newest stamp that may have hit an item.
  Version latest() const { return latest_; }

  // Drops about `count` namespace stamps that the finished `sweep` has made
  // needless. Returns where to go on, 0 at the end. Lowers `retry_at` to when
  // one that is still in its grace can go. If those alone take more than the
  // share of memory, the graces that are nearest their end are cut short.
  uint64_t Retire(const Sweep& sweep, uint64_t cursor, size_t count,
                  Instant& retry_at) DEPCACHE_REQUIRES_GRAPH;
  // Whether namespace stamps take more than their share of memory.
  bool crowded() const { return namespace_account_.bytes() > namespace_share_; }

 private:
  static constexpr size_t kRecentBuckets = 3072;

  struct Namespace {
    std::string_view key() const { return name; }
    size_t footprint() const;
    size_t bytes_in_grace() const {
      return history.soft().empty() ? 0 : footprint();
    }

    std::string name;
    History history;
  };

  // The cause that kills an item soonest, of those considered.
  struct Blame {
    void Consider(const Death& cause, Fate fate);

    Death death{Cause::kDependency};
    Fate worst{};
  };

  // Considers the item's TTL and stamps, but not its dependencies.
  Blame OwnBlame(const Item& item, Instant now) const;
  // Ends a pass of Retire.
  void ChooseGracesToCut() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Fate Recheck(const Item& item) const;
  // Calls `visit(Death, Fate)` for each stamped name that has hit the item.
  template <typename Visit>
  void ForEachHit(const Item& item, Visit visit) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);

  bool LostPartitionAfter(const Item& item, Version version) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return latest_partition_ > version &&
           partitions_[options_.partition_of(item.key())] > version;
  }

  const Options& options_;
  Counter& counter_;
  TagTable& tags_;
  Account& tag_account_;
  Account& namespace_account_;
  const size_t namespace_share_;

  alignas(64) std::atomic<Version> latest_ = 0;

  // Also guards every Tag::history.
  mutable SharedMutex mutex_;
  Version flushed_ ABSL_GUARDED_BY(mutex_) = 0;
  Version latest_namespace_ ABSL_GUARDED_BY(mutex_) = 0;
  Version latest_partition_ ABSL_GUARDED_BY(mutex_) = 0;
  std::vector<Version> partitions_ ABSL_GUARDED_BY(mutex_);
  HashIndex<Namespace> namespaces_ ABSL_GUARDED_BY(mutex_);
  size_t bytes_in_grace_ ABSL_GUARDED_BY(mutex_) = 0;
  // Those bytes as Retire has met them in this pass, by the bit width of the
  // time that is left. It may cut the graces up to a width.
  std::array<size_t, 64> bytes_by_time_left_ ABSL_GUARDED_BY(mutex_){};
  size_t widest_to_cut_ ABSL_GUARDED_BY(mutex_) = 0;
  // For fills, whose tags and namespaces may have no record above.
  RecentChanges recent_tags_ ABSL_GUARDED_BY(mutex_);
  RecentChanges recent_namespaces_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_STAMPS_H_
