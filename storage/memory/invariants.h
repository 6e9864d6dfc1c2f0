#ifndef DEPCACHE_STORAGE_MEMORY_INVARIANTS_H_
#define DEPCACHE_STORAGE_MEMORY_INVARIANTS_H_

#include "absl/status/status.h"
#include "storage/memory/store.h"

namespace depcache::storage {

// Checks the store's structures against each other, and returns INTERNAL for
// the first disagreement. Requires: no operation is running.
absl::Status CheckStore(Store& store);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_INVARIANTS_H_
