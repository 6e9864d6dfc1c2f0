#ifndef DEPCACHE_STORAGE_MEMORY_OPS_INSPECT_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_INSPECT_H_

#include "absl/status/statusor.h"
#include "storage/inspection.h"
#include "storage/memory/store.h"

namespace depcache::storage {

// Cache::Inspect. Thread-safe.
absl::StatusOr<Inspection> InspectKey(Store& store, const InspectQuery& query);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_INSPECT_H_
