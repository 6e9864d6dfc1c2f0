#ifndef DEPCACHE_COMMON_TEXT_FILE_H_
#define DEPCACHE_COMMON_TEXT_FILE_H_

#include <string>

#include "absl/status/statusor.h"

namespace depcache::common {

// Reads a file of at most 1 MiB that a person wrote, such as a configuration.
// Takes UTF-8 or UTF-16, with or without a byte-order mark, and any kind of
// line ending. Gives UTF-8 with "\n" endings. An error leaves it to the caller
// to name the file.
absl::StatusOr<std::string> ReadTextFile(const std::string& path);

}  // namespace depcache::common

#endif  // DEPCACHE_COMMON_TEXT_FILE_H_
