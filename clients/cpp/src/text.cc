#include "clients/cpp/src/text.h"

#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "absl/strings/str_cat.h"

namespace depcache::internal {
namespace {

// Takes one character off `text`, or nothing if it is malformed.
std::optional<uint32_t> TakeCharacter(std::string_view& text) {
  const auto lead = static_cast<uint8_t>(text.front());
  const size_t ones = std::countl_one(lead);
  if (ones == 1 || ones > 4 || ones > text.size()) return std::nullopt;
  uint32_t code = lead & (0x7FU >> ones);
  for (size_t i = 1; i < ones; ++i) {
    if ((text[i] & 0xC0) != 0x80) return std::nullopt;
    code = code << 6 | (text[i] & 0x3F);
  }
  constexpr uint32_t kShortest[] = {0, 0, 0x80, 0x800, 0x10000};
  if (code < kShortest[ones] || code > 0x10FFFF ||
      (code >= 0xD800 && code <= 0xDFFF)) {
    return std::nullopt;
  }
  text.remove_prefix(ones == 0 ? 1 : ones);
  return code;
}

// Controls, line separators and changes of writing direction.
bool SteersDisplay(uint32_t code) {
  return code < 0x20 || (code >= 0x7F && code < 0xA0) ||
         (code >= 0x2028 && code <= 0x202E) ||
         (code >= 0x2066 && code <= 0x2069);
}

}  // namespace

bool IsUtf8(std::string_view text) {
  while (!text.empty()) {
    if (!TakeCharacter(text)) return false;
  }
  return true;
}

std::string Quote(std::string_view text) {
  std::string quoted = "\"";
  while (!text.empty()) {
    const std::string_view rest = text;
    const std::optional<uint32_t> code = TakeCharacter(text);
    if (!code) {
      absl::StrAppend(&quoted, "\\x", absl::Hex(static_cast<uint8_t>(rest[0])));
      text.remove_prefix(1);
    } else if (*code == '\n') {
      quoted += "\\n";
    } else if (SteersDisplay(*code)) {
      absl::StrAppend(&quoted, "\\u", absl::Hex(*code, absl::kZeroPad4));
    } else {
      if (*code == '"' || *code == '\\') quoted += '\\';
      quoted += rest.substr(0, rest.size() - text.size());
    }
  }
  return quoted + '"';
}

absl::Status CheckUtf8(std::string_view field, std::string_view text) {
  if (IsUtf8(text)) return absl::OkStatus();
  return absl::InvalidArgumentError(std::string(field) + " " + Quote(text) +
                                    " is not UTF-8");
}

}  // namespace depcache::internal
