#ifndef DEPCACHE_STORAGE_MEMORY_ENTRY_H_
#define DEPCACHE_STORAGE_MEMORY_ENTRY_H_

#include <optional>

#include "absl/types/span.h"
#include "storage/base/fate.h"
#include "storage/memory/store.h"

namespace depcache::storage {

// Exclusive access to one key, for a scope: every change to a key is made
// through one. It holds the key's shard, and the graph too if the item has a
// node. Whatever it removes is freed after the locks are released. What ends or
// shortens the life of the item or its dependents recalls their copies.
class Entry {
 public:
  Entry(Store& store, const Hashed& key) ABSL_LOCKS_EXCLUDED(kGraphLock);
  // For a caller that holds the graph already.
  Entry(Store& store, const Hashed& key,
        const GraphLock& graph) DEPCACHE_REQUIRES_GRAPH;
  ~Entry();
  Entry(const Entry&) = delete;
  Entry& operator=(const Entry&) = delete;

  const Hashed& key() const { return key_; }
  // What is stored under the key, which may be dead or a ghost; or null.
  Item* item() const { return item_; }
  // The item's exact fate at now(), when the entry was opened.
  Fate fate() const { return fate_; }
  Instant now() const { return now_; }
  // Whether a plain Get would hit.
  bool live() const { return fate_.IsLive(now_) && item_->is_current(); }
  // Whether it would but for the item's mark.
  bool outdated() const { return fate_.IsLive(now_) && item_->is_outdated(); }

  // Whether the key may have been written or deleted after `version`.
  bool MayHaveChangedAfter(Version version) const {
    return items_->MayHaveChangedAfter(key_, version);
  }
  LeaseTable& leases() { return *leases_; }

  // Recalls the copies of the item and of its dependents. Put and Update
  // require this first, before their item gets its version.
  void RecallCopies() { store_.holds.Recall(key_); }
  // The same for Restore, which changes nothing for the dependents unless it
  // adds a tag or a dependency, or shortens the ghost's life.
  void RecallCopiesForRefill(const Item& item,
                             absl::Span<Node* const> dependencies);
  // Stores a new item. All that depended on the old one dies.
  // `dependencies` require the graph, and must be live and distinct.
  void Put(Ref<Item> item, absl::Span<Node* const> dependencies);
  // The same, but the new item takes over the dependencies of the live old one.
  void Update(Ref<Item> item);
  // Stores the same item with more tags. It keeps its dependents.
  void Retag(Ref<Item> item);
  // Brings a ghost's item back, with its version and its dependents. All that
  // could kill those must still do so, so it keeps the ghost's tags and
  // dependencies beside the new ones, and the earlier expiry. If that would
  // pass a limit, this is a Put.
  void Restore(Ref<Item> item, absl::Span<Node* const> dependencies);
  void SetExpiry(Instant expires);
  // Counts as a change of the key even if nothing is stored.
  void Delete();

  // These require an item.
  // Removes it and kills its dependents. An item that was dead already is
  // recorded with the reason for that instead of `cause`.
  void Remove(Cause cause);
  // Removes the value and harms no other item.
  void Evict();
  // Moves the item, and the tags that it alone has, to better places in the
  // heap.
  void Relocate();

 private:
  // Whether an entry holds the graph's lock depends on its item, which the
  // analysis cannot follow. So this checks at run time, and aborts if not.
  Graph& LockedGraph() const ABSL_ASSERT_EXCLUSIVE_LOCK(kGraphLock);

  void Open();
  // Stores another form of the same item, which keeps its dependents.
  void Amend(Ref<Item> item);
  bool HasDependents() const;
  void Bury(Cause cause);
  void Install(Ref<Item> item);
  void MarkFresh(const Item& item);

  Store& store_;
  const Hashed key_;
  Shard& shard_;
  // Valid while the shard's lock is held.
  ShardItems* items_ = nullptr;
  LeaseTable* leases_ = nullptr;
  Ref<Item> removed_;
  std::optional<GraphLock> own_graph_lock_;
  const bool caller_holds_graph_ = false;

  Item* item_ = nullptr;
  Fate fate_;
  Instant now_;
  // The entry's work is ordered before every invalidation after this stamp.
  Version stamp_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ENTRY_H_
