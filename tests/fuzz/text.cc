// The first byte of the input picks a parser, and the rest is its text.

#include "storage/base/text.h"

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <string>

#include "common/text_file.h"
#include "common/units.h"
#include "common/utf8.h"
#include "service/base/address.h"
#include "service/security/token_file.h"
#include "storage/memory/items/fill_token.h"
#include "tests/fuzz/support.h"
#include "tests/fuzz/targets.h"

namespace depcache::fuzz {
namespace {

void TryAddress(std::string_view text) {
  const auto address = service::Address::Parse(text);
  if (!address) return;
  const auto again = service::Address::Parse(address->ToString());
  Require(again && again->host == address->host &&
              again->port == address->port &&
              again->IsLoopback() == address->IsLoopback(),
          "a printed address reads back");
}

void TryDuration(std::string_view text) {
  const auto duration = common::ParseDuration(text);
  if (!duration) return;
  Require(duration->count() >= 0 &&
              common::ParseDuration(std::to_string(duration->count()) + "ns") ==
                  duration,
          "a printed duration reads back");
}

void TrySize(std::string_view text) {
  const auto size = common::ParseSize(text);
  if (!size) return;
  Require(common::ParseSize(common::FormatSize(*size)) == size,
          "a printed size reads back");
}

void TryFillToken(std::string_view text) {
  static const storage::FillTokens tokens;
  const storage::Hashed key("key");
  if (const auto token = tokens.Read(text, key); token.ok()) {
    Require(token->missed_at >= 0 && token->missed_at <= storage::kMaxVersion,
            "a fill token holds a version");
  }
  // Laid over a good token, the text gets past the check more often.
  storage::FillTokens::Text digits{};
  const std::string good(tokens.Write({.missed_at = 7}, key, digits));
  text.copy(digits.data(), digits.size());
  const std::string_view changed(
      digits.data(), std::clamp(text.size(), good.size(), digits.size()));
  const auto token = tokens.Read(changed, key);
  Require(changed != good || (token.ok() && token->missed_at == 7),
          "a fill token reads back");
}

void TryPageToken(std::string_view text) {
  static ReusedCache reused;
  for (const std::string_view key : {"row.a", "row.b"})
    RequireOk(reused.cache().Set({.key = key}).status());
  const auto page = reused.cache().QueryDimension(
      {.part = "row", .page_size = 1, .page_token = text});
  Require(page.ok() ? page->matches.size() <= 1
                    : absl::IsInvalidArgument(page.status()),
          "a page token gives a page or is refused");
}

void TryTokenFile(std::string_view text) {
  const auto tokens = service::ParseTokenFile(text);
  if (!tokens.ok()) return;
  Require(!tokens->empty(), "a token file has a token");
  for (const service::Token& token : *tokens) {
    Require(!token.secret.empty() &&
                text.find(token.secret) != std::string_view::npos &&
                token.secret.find_first_of(" \t\r\n#") == std::string::npos,
            "a token is one word of its file");
  }
}

void TryTextFile(std::string_view bytes) {
  static const test::TempDir directory;
  const std::string path = directory / "file";
  std::ofstream(path, std::ios::binary) << bytes;
  const auto text = common::ReadTextFile(path);
  // Writing over a file can make the file system flush it.
  std::filesystem::remove(path);
  if (!text.ok()) {
    Require(absl::IsInvalidArgument(text.status()), text.status().ToString());
    return;
  }
  Require(common::IsUtf8(*text), "a text file decodes to UTF-8");
  Require(text->find('\r') == std::string::npos &&
              text->find('\0') == std::string::npos,
          "a text file decodes to plain lines");
}

void TryQuote(std::string_view text) {
  const std::string quoted = storage::Quote(text);
  Require(
      common::IsUtf8(quoted) &&
          std::ranges::none_of(quoted, [](unsigned char c) { return c < ' '; }),
      "quoted text is one line of UTF-8");
}

}  // namespace

void FuzzText(std::string_view input) {
  if (input.empty()) return;
  // In the order of the digits '0' to '7'.
  constexpr void (*kParsers[])(std::string_view) = {
      TryAddress,   TryDuration,  TrySize,     TryFillToken,
      TryPageToken, TryTokenFile, TryTextFile, TryQuote};
  kParsers[static_cast<unsigned char>(input.front()) % std::size(kParsers)](
      input.substr(1));
}

}  // namespace depcache::fuzz
