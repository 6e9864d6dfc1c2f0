#ifndef DEPCACHE_STORAGE_BASE_TEXT_H_
#define DEPCACHE_STORAGE_BASE_TEXT_H_

#include <string>
#include <string_view>

#include "absl/strings/string_view.h"

namespace depcache::storage {

// Some builds of abseil, Debian's among them, have a string_view of their own.
inline absl::string_view ToAbsl(std::string_view text) {
  return {text.data(), text.size()};
}
inline std::string_view FromAbsl(absl::string_view text) {
  return {text.data(), text.size()};
}

// Users' text as one line of valid UTF-8 in double quotes, for errors and logs.
// Control characters, quotes and invalid bytes are escaped.
std::string Quote(std::string_view text);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_TEXT_H_
