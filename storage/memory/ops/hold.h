#ifndef DEPCACHE_STORAGE_MEMORY_OPS_HOLD_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_HOLD_H_

#include <cstdint>

#include "absl/types/span.h"
#include "storage/memory/store.h"

namespace depcache::storage {

struct HeldRead {
  // Empty unless it is a live hit.
  Ref<Item> item{};
  // As in Lookup.
  uint64_t hold = 0;
  Duration hold_time{};
};

// Reads `key`, and gives `holder` a hold on it if it can. Requires: no lock is
// held, and MakeRoom follows.
HeldRead ReadAndHold(Store& store, const Hashed& key, HolderId holder,
                     Instant now);

// Cache::NoteUsed.
absl::Status MarkHeldItemsUsed(Store& store, HolderId holder,
                               absl::Span<const uint64_t> holds);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_HOLD_H_
