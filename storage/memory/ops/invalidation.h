#ifndef DEPCACHE_STORAGE_MEMORY_OPS_INVALIDATION_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_INVALIDATION_H_

#include <string>

#include "absl/types/span.h"
#include "storage/base/names.h"
#include "storage/memory/reclaim/sweeper.h"
#include "storage/memory/store.h"

namespace depcache::storage {

// Gives an invalidation its effect in memory. `names` are valid and canonical,
// and there are none for kEverything. Thread-safe. Requires: no lock is held.
void InvalidateInMemory(Store& store, Sweeper& sweeper, Scope scope,
                        absl::Span<const std::string> names, Duration grace);

// ExternalVersions::DropPartitions.
Recalls ForgetPartitions(Store& store, absl::Span<const size_t> partitions);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_INVALIDATION_H_
