#include "clients/cpp/src/text.h"

#include <cstdint>
#include <optional>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "common/utf8.h"

namespace depcache::internal {

std::string EscapeControls(std::string_view text) {
  std::string escaped;
  while (!text.empty()) {
    const std::string_view rest = text;
    const std::optional<uint32_t> code = common::TakeCharacter(text);
    if (!code) {
      absl::StrAppend(&escaped, "\\x",
                      absl::Hex(static_cast<uint8_t>(rest[0])));
      text.remove_prefix(1);
    } else if (*code == '\n') {
      escaped += "\\n";
    } else if (common::SteersDisplay(*code)) {
      absl::StrAppend(&escaped, "\\u", absl::Hex(*code, absl::kZeroPad4));
    } else {
      escaped += rest.substr(0, rest.size() - text.size());
    }
  }
  return escaped;
}

std::string Quote(std::string_view text) {
  const std::string plain = absl::StrReplaceAll(
      {text.data(), text.size()}, {{"\"", "\\\""}, {"\\", "\\\\"}});
  return '"' + EscapeControls(plain) + '"';
}

absl::Status CheckUtf8(std::string_view field, std::string_view text) {
  if (common::IsUtf8(text)) return absl::OkStatus();
  return absl::InvalidArgumentError(std::string(field) + " " + Quote(text) +
                                    " is not UTF-8");
}

absl::Status CheckName(std::string_view field, std::string_view name) {
  if (name.empty()) {
    return absl::InvalidArgumentError(std::string(field) + " is empty");
  }
  if (name.size() > kMaxNameBytes) {
    return absl::InvalidArgumentError(
        absl::StrCat(std::string(field), " is ", name.size(),
                     " bytes; the limit is ", kMaxNameBytes));
  }
  return CheckUtf8(field, name);
}

}  // namespace depcache::internal
