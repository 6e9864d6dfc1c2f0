#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_DIMENSION_INDEX_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_DIMENSION_INDEX_H_

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "absl/container/btree_set.h"
#include "common/mutex.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/items/item.h"
#include "storage/types.h"

namespace depcache::storage {

// Orders the stored two-dimensional keys by each of their parts. It points at
// items without owning them, and knows nothing of their liveness.
// Thread-safe.
class DimensionIndex {
 public:
  explicit DimensionIndex(Budget& budget);

  // Follows a change in what is stored under one key. Either item may be null.
  void Update(const Item* before, const Item* after);

  // Up to `count` of the other parts of the keys that have `part` on `axis`, in
  // byte order, beginning after `after`.
  std::vector<std::string> List(Axis axis, std::string_view part,
                                std::string_view after, size_t count);

  // Whether `item` belongs in the index.
  static bool Covers(const Item* item);
  size_t size();

 private:
  // The fixed part of a key, then the other.
  using Parts = std::pair<std::string_view, std::string_view>;

  struct Member {
    // Replaced only by an item with the same key.
    mutable const Item* item;
  };

  struct Order {
    using is_transparent = void;

    Parts Of(const Member& member) const;
    static Parts Of(const Parts& parts) { return parts; }
    template <typename A, typename B>
    bool operator()(const A& a, const B& b) const {
      return Of(a) < Of(b);
    }

    Axis axis;
  };

  struct alignas(64) Shard {
    Shard(Axis axis, Account& account)
        : members(Order{axis}, ChargedAllocator<Member>(account)) {}

    Mutex mutex;
    absl::btree_set<Member, Order, ChargedAllocator<Member>> members
        ABSL_GUARDED_BY(mutex);
  };

  Shard& ShardFor(Axis axis, std::string_view part);

  std::vector<std::unique_ptr<Shard>> shards_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_DIMENSION_INDEX_H_
