#ifndef DEPCACHE_STORAGE_MEMORY_OPS_LEASES_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_LEASES_H_

// The rules of leases. Thread-safe.

#include <string_view>

#include "absl/status/statusor.h"
#include "storage/memory/entry.h"
#include "storage/memory/items/fill_token.h"

namespace depcache::storage {

struct LeaseAnswer {
  // The new lease, or zero if another caller has one.
  Version id = 0;
  bool fill_failed = false;
};

// For a miss on the entry's key. Fails if leases have used up their share of
// memory.
absl::StatusOr<LeaseAnswer> RequestLease(Store& store, Entry& entry,
                                         Duration length);

// Whether `token` still holds its lease. Any write of the key would have ended
// it.
bool HoldsLease(Entry& entry, FillToken token);

// Ends the lease that `token` holds, if it does, because its Set was refused.
void EndRefusedLease(Store& store, Entry& entry, FillToken token);

// Cache::ReleaseLease and Cache::ExtendLease.
absl::StatusOr<bool> GiveUpLease(Store& store, std::string_view key,
                                 std::string_view fill_token, bool failed);
absl::StatusOr<bool> ProlongLease(Store& store, std::string_view key,
                                  std::string_view fill_token, Duration length);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_LEASES_H_
