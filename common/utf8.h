#ifndef DEPCACHE_COMMON_UTF8_H_
#define DEPCACHE_COMMON_UTF8_H_

// Valid UTF-8 has no overlong form, no surrogate and nothing past U+10FFFF.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

namespace depcache::common {

// How many bytes at the start of `text` are valid UTF-8.
size_t ValidUtf8Length(std::string_view text);

inline bool IsUtf8(std::string_view text) {
  return ValidUtf8Length(text) == text.size();
}

// Takes the first character off `text`. Gives nothing, and leaves `text` as it
// is, if it is empty or starts with invalid bytes.
std::optional<uint32_t> TakeCharacter(std::string_view& text);

// Controls, line separators and changes of writing direction.
constexpr bool SteersDisplay(uint32_t code) {
  return code < 0x20 || (code >= 0x7F && code < 0xA0) ||
         (code >= 0x2028 && code <= 0x202E) ||
         (code >= 0x2066 && code <= 0x2069);
}

}  // namespace depcache::common

#endif  // DEPCACHE_COMMON_UTF8_H_
