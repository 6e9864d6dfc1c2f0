#ifndef DEPCACHE_STORAGE_ITEM_ACCESS_H_
#define DEPCACHE_STORAGE_ITEM_ACCESS_H_

// What Cache::Access, Edit, DeleteIf and Scan take and return.
//
// An edit can mark an item as *outdated*. That is a change like any other, so
// its dependents die. The item is then no longer live: only Access shows it,
// until a write replaces it. It is not saved at a clean stop.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "storage/types.h"

namespace depcache::storage {

// Its views last only while the visitor runs.
struct ItemView {
  std::string_view key{};
  std::string_view value{};
  uint32_t flags = 0;
  Version version = 0;
  // Until its own TTL ends, if it has one.
  std::optional<Duration> time_left{};
  bool was_read = false;
  bool outdated = false;
};

struct AccessOptions {
  // For recency and `was_read`. A hit or a miss is counted either way.
  bool counts_as_use = true;
  // As for Touch.
  std::optional<Duration> ttl{};
  // Asks for the key's lease, for this long, if the item is outdated or has
  // less time left than `refresh_within`. Without a new `ttl`, the lease ends
  // when the item expires, if that is sooner.
  Duration lease{};
  Duration refresh_within{};
  // The same if there is no item.
  Duration lease_on_miss{};
};

struct Accessed {
  // As it was before the call.
  std::optional<ItemView> item{};
  // The id of the key's lease, whoever holds it; or zero.
  Version lease = 0;
  bool lease_granted = false;
};
using AccessVisitor = absl::FunctionRef<void(const Accessed&)>;

struct EditOptions {
  // Zero means no check.
  Version if_version = 0;
  // The item keeps its own unless these are given.
  std::optional<Duration> ttl{};
  std::optional<uint32_t> flags{};
  // Only such an edit finds an item that is outdated already.
  bool outdate = false;
};

struct EditResult {
  // kStored, kNotFound or kVersionMismatch.
  SetOutcome outcome = SetOutcome::kStored;
  // Of the edited item.
  Version version = 0;
  std::optional<Duration> time_left{};
};

// A place among the keys, which means nothing to another process. A scan starts
// at zero, and is complete when it is back there.
using ScanCursor = uint64_t;
// Which of the live keys a scan visits.
struct ScanFilter {
  std::string_view prefix{};
  // Empty means any.
  std::string_view tag{};
  size_t least_value_bytes = 0;
  // Also those with a remote ancestor, which the caller has to check.
  bool unchecked = false;
};
// Runs under a lock: it copies what it needs and does not call the cache.
using ScanVisitor = absl::FunctionRef<void(const ItemView&)>;

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_ITEM_ACCESS_H_
