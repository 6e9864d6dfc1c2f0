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

// The leases on one shard's keys. Not thread-safe.
class LeaseTable {
 public:
  // The share of the budget that leases may take. They cannot be evicted.
  static size_t ShareOf(const Budget& budget) { return budget.limit() / 4; }

  explicit LeaseTable(Budget& budget);
  ~LeaseTable();

  // The id of the lease that is held on `key` at `now`, or zero.
  Version Holder(const Hashed& key, Instant now) const;
  // Replaces any lease on `key`.
  void Grant(const Hashed& key, Version id, Instant until);
  void End(const Hashed& key);
  void EndIf(absl::FunctionRef<bool(std::string_view key)> chosen);

  // Drops up to `count` leases that have run out, and returns how many.
  size_t DropExpired(Instant now, size_t count);
  Instant next_expiry() const {
    return by_expiry_.empty() ? kNever : by_expiry_.begin()->first;
  }
  size_t size() const { return by_expiry_.size(); }

 private:
  struct Lease {
    std::string_view key() const { return name; }
    size_t footprint() const {
      return Footprint(sizeof(Lease)) + Footprint(name.size() + 1);
    }

    std::string name;
    Version id;
    Instant until;
  };
  using Expiry = std::pair<Instant, Lease*>;

  Account& account_;
  HashIndex<Lease> by_key_;
  absl::btree_set<Expiry, std::less<Expiry>, ChargedAllocator<Expiry>>
      by_expiry_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_LEASE_TABLE_H_
