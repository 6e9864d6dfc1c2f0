#ifndef DEPCACHE_STORAGE_MEMORY_OPS_SET_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_SET_H_

#include "absl/status/statusor.h"
#include "storage/memory/store.h"
#include "storage/types.h"

namespace depcache::storage {

// Cache::Set. Thread-safe.
absl::StatusOr<SetResult> SetItem(Store& store, const SetRequest& request);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_SET_H_
