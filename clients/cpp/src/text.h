#ifndef DEPCACHE_CLIENTS_CPP_SRC_TEXT_H_
#define DEPCACHE_CLIENTS_CPP_SRC_TEXT_H_

#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace depcache::internal {

bool IsUtf8(std::string_view text);

// As one line of UTF-8 in double quotes. Quotes and backslashes are escaped,
// and so is whatever could steer a terminal. If `text` is UTF-8, this is JSON.
std::string Quote(std::string_view text);

// INVALID_ARGUMENT, naming `field`, unless `text` is UTF-8. Protobuf would
// reject the whole message that held it.
absl::Status CheckUtf8(std::string_view field, std::string_view text);

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_TEXT_H_
