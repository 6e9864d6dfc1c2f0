#ifndef DEPCACHE_STORAGE_LIMITS_H_
#define DEPCACHE_STORAGE_LIMITS_H_

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "storage/base/clock.h"
#include "storage/base/names.h"

namespace depcache::storage {

// Of a key, a tag or a namespace.
inline constexpr size_t kMaxNameBytes = 1024;
inline constexpr size_t kMaxTagsPerItem = 256;
inline constexpr size_t kMaxDependenciesPerItem = 10'000;
// Keys, names or operations in one request.
inline constexpr size_t kMaxPerRequest = 10'000;
// Of one request or one response.
inline constexpr size_t kMaxMessageBytes = size_t{64} << 20;
// The most that Options::max_value_bytes may be: a value has to travel in one
// message with its key and tags.
inline constexpr size_t kValueBytesCeiling = size_t{63} << 20;
inline constexpr size_t kMinMemoryBytes = size_t{64} << 10;
inline constexpr size_t kMaxMemoryBytes = size_t{4} << 40;
inline constexpr size_t kDefaultPageSize = 1000;
inline constexpr size_t kMaxPageSize = 10'000;

constexpr bool IsValidName(std::string_view name) {
  return !name.empty() && name.size() <= kMaxNameBytes;
}

// Each check fails with INVALID_ARGUMENT that names `field`, and any size and
// limit.
absl::Status CheckName(std::string_view field, std::string_view name);
absl::Status CheckCount(std::string_view field, size_t count, size_t limit);
absl::Status CheckNames(std::string_view field,
                        absl::Span<const std::string_view> names, size_t limit);
absl::Status CheckDuration(std::string_view field, Duration duration);
absl::Status CheckVersion(std::string_view field, Version version);
absl::Status CheckRange(std::string_view field, int64_t number, size_t limit);

// Checks the tags or namespaces of a request, and appends their canonical
// forms.
absl::Status Canonicalize(Scope scope, absl::Span<const std::string_view> names,
                          std::vector<std::string>& out);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_LIMITS_H_
