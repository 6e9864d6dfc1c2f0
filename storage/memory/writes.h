#ifndef DEPCACHE_STORAGE_MEMORY_WRITES_H_
#define DEPCACHE_STORAGE_MEMORY_WRITES_H_

// The operations that change or remove an item that is already stored. They are
// thread-safe, and validate their arguments. cache.h documents them.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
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

// Gives a live item the value that `edit` makes of its current one, and a new
// version; all else stays. Returns whether the key was live.
absl::StatusOr<bool> EditItem(
    Store& store, std::string_view key,
    absl::FunctionRef<absl::StatusOr<std::string>(std::string_view)> edit);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_WRITES_H_
