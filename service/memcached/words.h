#ifndef DEPCACHE_SERVICE_MEMCACHED_WORDS_H_
#define DEPCACHE_SERVICE_MEMCACHED_WORDS_H_

// The words and numbers of a command line.

#include <charconv>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

namespace depcache::service::memcached {

// Takes the next word off `text`. Empty when none is left.
std::string_view NextWord(std::string_view& text);
std::vector<std::string_view> SplitWords(std::string_view text);

template <typename T>
bool ParseNumber(std::string_view word, T& number) {
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  const auto [stop, error] = std::from_chars(word.begin(), word.end(), number);
  return error == std::errc() && stop == word.end();
}
template <typename T>
bool ParseNumber(std::string_view word, std::optional<T>& number) {
  return ParseNumber(word, number.emplace());
}

// Reads the size of a data block. Leaves `bytes` alone if it fails.
bool ParseDataBytes(std::string_view word, std::optional<size_t>& bytes);

// Reads a value as incr does: a decimal number, with any white space around it.
std::optional<uint64_t> ParseCounter(std::string_view value);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_WORDS_H_
