#ifndef DEPCACHE_TESTS_SERVICE_UTF16_H_
#define DEPCACHE_TESTS_SERVICE_UTF16_H_

#include <string>
#include <string_view>

namespace depcache::service {

// The bytes of a file that holds `text`.
inline std::string Utf16(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : text) {
    bytes += static_cast<char>(big_endian ? unit >> 8 : unit);
    bytes += static_cast<char>(big_endian ? unit : unit >> 8);
  }
  return bytes;
}

}  // namespace depcache::service

#endif  // DEPCACHE_TESTS_SERVICE_UTF16_H_
