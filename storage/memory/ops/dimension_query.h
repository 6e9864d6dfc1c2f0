#ifndef DEPCACHE_STORAGE_MEMORY_OPS_DIMENSION_QUERY_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_DIMENSION_QUERY_H_

#include "absl/status/statusor.h"
#include "storage/memory/store.h"
#include "storage/types.h"

namespace depcache::storage {

// One page of the live keys that match `query`. A page token holds the last key
// examined, so the server keeps no state between pages. Thread-safe.
absl::StatusOr<DimensionPage> ListDimension(Store& store,
                                            const DimensionQuery& query);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_DIMENSION_QUERY_H_
