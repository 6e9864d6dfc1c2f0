#ifndef DEPCACHE_STORAGE_MEMORY_OPS_WRITES_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_WRITES_H_

// The operations that change or remove an item that is already stored. They are
// thread-safe, and validate their arguments. cache.h documents them.

#include <cstdint>
#include <optional>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "storage/item_access.h"
#include "storage/memory/store.h"
#include "storage/types.h"

namespace depcache::storage {

absl::StatusOr<bool> DeleteItem(Store& store, std::string_view key);
absl::StatusOr<bool> TouchItem(Store& store, std::string_view key,
                               Duration ttl);
absl::StatusOr<std::optional<int64_t>> IncrementItem(Store& store,
                                                     std::string_view key,
                                                     int64_t delta);
absl::Status TagItem(Store& store, std::string_view key, Names tags);

absl::StatusOr<EditResult> EditItem(Store& store, std::string_view key,
                                    const EditOptions& options, Editor edit);
absl::StatusOr<SetOutcome> DeleteItemIf(Store& store, std::string_view key,
                                        Version if_version);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_WRITES_H_
