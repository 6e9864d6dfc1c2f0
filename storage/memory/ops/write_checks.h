#ifndef DEPCACHE_STORAGE_MEMORY_OPS_WRITE_CHECKS_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_WRITE_CHECKS_H_

// What every write that makes an Item has to check and prepare.

#include <cstddef>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "storage/limits.h"
#include "storage/memory/store.h"
#include "storage/types.h"

namespace depcache::storage {

// Fails if a value is over the limit, or if the item could not fit in an
// otherwise empty cache.
absl::Status CheckFits(const Store& store, size_t key_bytes, size_t value_bytes,
                       size_t tag_count, size_t extra_bytes = 0);

// The records of the distinct tags among `names`. Fails if a name is not valid
// or there are too many.
absl::StatusOr<TagRefs> InternTags(Store& store, Names names);

// Gives `item` the next version. Fails only when the disk has been failing for
// so long that the versions reserved on it have run out.
absl::Status AssignVersion(Store& store, Item& item);

inline absl::Status CheckTtl(Duration ttl) {
  return ttl == kAlreadyExpired ? absl::OkStatus() : CheckDuration("ttl", ttl);
}

inline Instant ExpiryFor(Instant now, Duration ttl) {
  if (ttl == kAlreadyExpired) return now;
  return ttl == Duration::zero() ? kNever : After(now, ttl);
}

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_WRITE_CHECKS_H_
