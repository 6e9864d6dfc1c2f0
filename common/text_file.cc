#include "common/text_file.h"

#include <iconv.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <string_view>
#include <system_error>

#include "common/utf8.h"

namespace depcache::common {
namespace {

constexpr size_t kMaxFileBytes = size_t{1} << 20;

absl::Status SystemError(int number) {
  return {absl::ErrnoToStatusCode(number),
          std::generic_category().message(number)};
}

absl::StatusOr<std::string> ReadBytes(const std::string& path) {
  std::FILE* file = std::fopen(path.c_str(), "rbe");
  if (file == nullptr) return SystemError(errno);
  std::string bytes(kMaxFileBytes + 1, '\0');
  bytes.resize(std::fread(bytes.data(), 1, bytes.size(), file));
  const int error = std::ferror(file) != 0 ? errno : 0;
  std::fclose(file);
  if (error != 0) return SystemError(error);
  if (bytes.size() > kMaxFileBytes) {
    return absl::InvalidArgumentError("the file is over the limit of 1MiB");
  }
  return bytes;
}

// Without a mark, UTF-16 shows in the zero byte of its first, ASCII, character.
const char* EncodingOf(std::string_view bytes) {
  if (bytes.size() < 2) return "UTF-8";
  if (bytes.starts_with("\xFF\xFE") || bytes[1] == '\0') return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF") || bytes[0] == '\0') return "UTF-16BE";
  return "UTF-8";
}

// iconv lets through NUL, and numbers past the last code point, U+10FFFF.
size_t PlainTextLength(std::string_view utf8) {
  return ValidUtf8Length(utf8.substr(0, utf8.find('\0')));
}

absl::StatusOr<std::string> ToUtf8(std::string bytes) {
  const char* encoding = EncodingOf(bytes);
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(converter) == -1) return SystemError(errno);
  std::string text(2 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  text.resize(std::min(text.size() - out_left, PlainTextLength(text)));
  if (in_left != 0 || text.data() + text.size() != out) {
    return absl::InvalidArgumentError(
        "line " + std::to_string(std::ranges::count(text, '\n') + 1) +
        " is not " + encoding + " text; save the file as UTF-8");
  }
  return text;
}

std::string WithPlainLines(std::string_view text) {
  constexpr std::string_view kMark = "\xEF\xBB\xBF";
  while (text.starts_with(kMark)) text.remove_prefix(kMark.size());
  std::string plain;
  char previous = '\0';
  for (const char c : text) {
    if (c != '\n' || previous != '\r') plain += c == '\r' ? '\n' : c;
    previous = c;
  }
  return plain;
}

}  // namespace

absl::StatusOr<std::string> ReadTextFile(const std::string& path) {
  absl::StatusOr<std::string> text = ReadBytes(path);
  if (text.ok()) text = ToUtf8(*std::move(text));
  if (!text.ok()) return text;
  return WithPlainLines(*text);
}

}  // namespace depcache::common
