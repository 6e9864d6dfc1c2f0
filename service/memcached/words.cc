#include "service/memcached/words.h"

#include <algorithm>
#include <limits>

namespace depcache::service::memcached {

std::string_view NextWord(std::string_view& text) {
  while (text.starts_with(' ')) text.remove_prefix(1);
  const std::string_view word = text.substr(0, text.find(' '));
  text.remove_prefix(word.size());
  return word;
}

std::vector<std::string_view> SplitWords(std::string_view text) {
  std::vector<std::string_view> words;
  for (std::string_view word; !(word = NextWord(text)).empty();) {
    words.push_back(word);
  }
  return words;
}

bool ParseDataBytes(std::string_view word, std::optional<size_t>& bytes) {
  int32_t number = 0;
  if (!ParseNumber(word, number) || number < 0 ||
      number > std::numeric_limits<int32_t>::max() - 2) {
    return false;
  }
  bytes = number;
  return true;
}

std::optional<uint64_t> ParseCounter(std::string_view value) {
  constexpr std::string_view kSpace = " \t\n\v\f\r";
  value.remove_prefix(std::min(value.find_first_not_of(kSpace), value.size()));
  uint64_t number = 0;
  if (!ParseNumber(value.substr(0, value.find_first_of(kSpace)), number)) {
    return std::nullopt;
  }
  return number;
}

}  // namespace depcache::service::memcached
