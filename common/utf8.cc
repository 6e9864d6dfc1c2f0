#include "common/utf8.h"

#include <utf8cpp/utf8/unchecked.h>

#include <cstring>

namespace depcache::common {

size_t ValidUtf8Length(std::string_view text) {
  // Nearly all keys are ASCII, which this passes a word at a time.
  size_t ascii = 0;
  for (uint64_t word = 0; text.size() - ascii >= sizeof(word);
       ascii += sizeof(word)) {
    std::memcpy(&word, text.data() + ascii, sizeof(word));
    if ((word & 0x8080808080808080) != 0) break;
  }
  while (ascii < text.size() && static_cast<uint8_t>(text[ascii]) < 0x80)
    ++ascii;
  return utf8::find_invalid(text.begin() + ascii, text.end()) - text.begin();
}

std::optional<uint32_t> TakeCharacter(std::string_view& text) {
  constexpr size_t kLongestCharacter = 4;
  if (ValidUtf8Length(text.substr(0, kLongestCharacter)) == 0)
    return std::nullopt;
  std::string_view::iterator next = text.begin();
  const uint32_t code = utf8::unchecked::next(next);
  text.remove_prefix(next - text.begin());
  return code;
}

}  // namespace depcache::common
