#include "storage/base/text.h"

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "common/utf8.h"

namespace depcache::storage {

std::string Quote(std::string_view text) {
  return absl::StrCat("\"",
                      common::IsUtf8(text)
                          ? absl::Utf8SafeCHexEscape(ToAbsl(text))
                          : absl::CHexEscape(ToAbsl(text)),
                      "\"");
}

}  // namespace depcache::storage
