#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_LEASE_TABLE_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_LEASE_TABLE_H_

#include <cstddef>
#include <functional>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/btree_set.h"
#include "absl/functional/function_ref.h"
#include "storage/base/clock.h"
#include "storage/base/names.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/index/hash_index.h"

namespace depcache::storage {

// The leases on one shard's keys, and how the last ones went. Not thread-safe.
class LeaseTable {
 public:
  // The share of the budget that leases may take. They cannot be evicted.
  static size_t ShareOf(const Budget& budget) { return budget.limit() / 4; }

  explicit LeaseTable(Budget& budget);
  ~LeaseTable();

  struct State {
    // The lease that is held, or zero.
    Version id = 0;
    // Of the fills under the leases before it, in a row.
    int failures = 0;
  };

  State StateOf(const Hashed& key, Instant now) const;
  Version Holder(const Hashed& key, Instant now) const {
    return StateOf(key, now).id;
  }
  // Replaces the state of `key`, until then.
  void Put(const Hashed& key, State state, Instant until);
  void End(const Hashed& key);
  void EndIf(absl::FunctionRef<bool(std::string_view key)> chosen);

  // Drops up to `count` leases that have run out, and returns how many.
  size_t DropExpired(Instant now, size_t count);
  Instant next_expiry() const {
    return by_expiry_.empty() ? kNever : by_expiry_.begin()->first;
  }
  // The leases that are held, or have run out but are not dropped yet.
  size_t size() const { return held_; }

 private:
  struct Lease {
    std::string_view key() const { return name; }
    size_t footprint() const {
      return Footprint(sizeof(Lease)) + Footprint(name.size() + 1);
    }

    std::string name;
    State state;
    Instant until;
  };
  using Expiry = std::pair<Instant, Lease*>;

  Account& account_;
  HashIndex<Lease> by_key_;
  absl::btree_set<Expiry, std::less<Expiry>, ChargedAllocator<Expiry>>
      by_expiry_;
  size_t held_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_LEASE_TABLE_H_
