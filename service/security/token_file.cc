#include "service/security/token_file.h"

#include <algorithm>
#include <cstddef>
#include <map>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "storage/base/text.h"

namespace depcache::service {
namespace {

// Well within the 8 KiB of metadata that gRPC accepts.
constexpr size_t kMaxTokenBytes = 4096;

// The alphabet of a bearer token in RFC 6750.
bool IsTokenCharacter(char c) {
  return absl::ascii_isalnum(c) || absl::StrContains("-._~+/=", c);
}

// A comment begins a word, so that a # inside a token cannot shorten it.
std::vector<absl::string_view> WordsBeforeComment(absl::string_view line) {
  std::vector<absl::string_view> words =
      absl::StrSplit(line, absl::ByAnyChar(" \t\r"), absl::SkipEmpty());
  words.erase(std::ranges::find_if(
                  words, [](absl::string_view word) { return word[0] == '#'; }),
              words.end());
  return words;
}

absl::StatusOr<Token> ReadToken(const std::vector<absl::string_view>& words) {
  const bool writes = absl::EqualsIgnoreCase(words[0], "read-write");
  if (words.size() != 2 ||
      (!writes && !absl::EqualsIgnoreCase(words[0], "read-only"))) {
    return absl::InvalidArgumentError(
        R"(expected "read-write TOKEN" or "read-only TOKEN")");
  }
  if (!std::ranges::all_of(words[1], IsTokenCharacter)) {
    return absl::InvalidArgumentError(
        "a token has only ASCII letters, digits and -._~+/= and no quotes");
  }
  if (words[1].size() > kMaxTokenBytes) {
    return absl::InvalidArgumentError(
        absl::StrCat("a token has at most ", kMaxTokenBytes, " characters"));
  }
  return Token{std::string(words[1]),
               writes ? Rights::kReadWrite : Rights::kReadOnly};
}

}  // namespace

absl::StatusOr<std::vector<Token>> ParseTokenFile(std::string_view text) {
  std::vector<Token> tokens;
  std::map<absl::string_view, size_t> lines_by_secret;
  size_t number = 0;
  for (const absl::string_view line :
       absl::StrSplit(storage::ToAbsl(text), '\n')) {
    ++number;
    const std::vector<absl::string_view> words = WordsBeforeComment(line);
    if (words.empty()) continue;
    absl::StatusOr<Token> token = ReadToken(words);
    if (!token.ok()) {
      return absl::InvalidArgumentError(
          absl::StrCat("line ", number, ": ", token.status().message()));
    }
    const auto [first, fresh] = lines_by_secret.try_emplace(words[1], number);
    if (!fresh) {
      return absl::InvalidArgumentError(absl::StrCat(
          "line ", number, ": repeats the token of line ", first->second));
    }
    tokens.push_back(*std::move(token));
  }
  if (tokens.empty()) {
    return absl::InvalidArgumentError(
        R"(it has no tokens; add a line "read-write TOKEN")");
  }
  return tokens;
}

}  // namespace depcache::service
