#ifndef DEPCACHE_STORAGE_MEMORY_OPS_ACCESS_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_ACCESS_H_

// The reads that show all that is known of an item. They are thread-safe, and
// validate their arguments. cache.h documents them.

#include <cstddef>
#include <string_view>

#include "absl/status/status.h"
#include "storage/item_access.h"
#include "storage/memory/store.h"

namespace depcache::storage {

absl::Status AccessItem(Store& store, std::string_view key,
                        const AccessOptions& options, AccessVisitor visit);
ScanCursor ScanItems(Store& store, ScanCursor from, size_t count,
                     ScanVisitor visit, const ScanFilter& filter = {});

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_ACCESS_H_
