#ifndef DEPCACHE_STORAGE_MEMORY_OPS_LEASES_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_LEASES_H_

// The rules of leases. Thread-safe.

#include <string_view>

#include "absl/status/statusor.h"
#include "storage/memory/entry.h"
#include "storage/memory/items/fill_token.h"

namespace depcache::storage {

// The token for a miss on the entry's key, which holds a new lease unless
// another caller has one. Fails if leases have used up their share of memory.
absl::StatusOr<FillToken> RequestLease(Store& store, Entry& entry,
                                       Duration length);

// Ends the lease that `token` holds, if it still does, and says whether it did.
bool EndLeaseOf(Entry& entry, FillToken token);

// Cache::ReleaseLease.
absl::StatusOr<bool> GiveUpLease(Store& store, std::string_view key,
                                 std::string_view fill_token);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_LEASES_H_
