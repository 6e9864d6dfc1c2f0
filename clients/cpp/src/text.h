#ifndef DEPCACHE_CLIENTS_CPP_SRC_TEXT_H_
#define DEPCACHE_CLIENTS_CPP_SRC_TEXT_H_

#include <cstddef>
#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace depcache::internal {

// Of a key, a tag or a namespace.
inline constexpr size_t kMaxNameBytes = 1024;

// As one line of UTF-8, with invalid bytes and whatever could steer a terminal
// escaped. A line of JSON keeps its meaning.
std::string EscapeControls(std::string_view text);

// The same in double quotes, with quotes and backslashes escaped too.
std::string Quote(std::string_view text);

// INVALID_ARGUMENT, naming `field`, unless `text` is UTF-8. Protobuf would
// reject the whole message that held it.
absl::Status CheckUtf8(std::string_view field, std::string_view text);

// The same, and also unless it has 1 to kMaxNameBytes bytes.
absl::Status CheckName(std::string_view field, std::string_view name);

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_TEXT_H_
