#include "storage/memory/items/fill_token.h"

#include <charconv>

#include "absl/strings/str_cat.h"
#include "storage/base/text.h"

namespace depcache::storage {
namespace {

// A token is two words. `when` is the counter and the lease bit; `where` is the
// run, 16 bits of the key's hash, and a check of all the rest. A third word
// may hold the lease.
constexpr size_t kWordDigits = 16;
constexpr uint64_t kLow16 = 0xFFFF;

uint64_t CheckOf(uint64_t when, uint64_t where, uint64_t lease) {
  constexpr uint64_t kOdd = 0x9E3779B97F4A7C15;
  const uint64_t mixed = (when + 1 + lease * kOdd) * kOdd;
  return (mixed ^ mixed >> 32 ^ where >> 16) * kOdd >> 48;
}

void WriteWord(uint64_t word, char* digits) {
  for (size_t i = kWordDigits; i-- > 0; word >>= 4) {
    digits[i] = "0123456789abcdef"[word & 15];
  }
}

bool ReadWord(std::string_view digits, uint64_t& word) {
  return std::from_chars(digits.begin(), digits.end(), word, 16).ptr ==
         digits.end();
}

}  // namespace

std::string_view FillTokens::Write(FillToken token, const Hashed& key,
                                   Text& text) const {
  const uint64_t lease = token.lease == token.missed_at ? 0 : token.lease;
  const uint64_t when =
      static_cast<uint64_t>(token.missed_at) << 1 | (token.lease != 0 ? 1 : 0);
  const uint64_t where = uint64_t{run_} << 32 | (key.hash >> 48) << 16;
  WriteWord(when, text.data());
  WriteWord(where | CheckOf(when, where, lease), text.data() + kWordDigits);
  if (lease == 0) return {text.data(), 2 * kWordDigits};
  WriteWord(lease, text.data() + 2 * kWordDigits);
  return {text.data(), text.size()};
}

absl::StatusOr<FillToken> FillTokens::Read(std::string_view text,
                                           const Hashed& key) const {
  uint64_t when = 0;
  uint64_t where = 0;
  uint64_t lease = 0;
  if ((text.size() != 2 * kWordDigits && text.size() != sizeof(Text)) ||
      !ReadWord(text.substr(0, kWordDigits), when) ||
      !ReadWord(text.substr(kWordDigits, kWordDigits), where) ||
      (text.size() == sizeof(Text) &&
       !ReadWord(text.substr(2 * kWordDigits), lease)) ||
      (where & kLow16) != CheckOf(when, where, lease) ||
      when >> 1 > kMaxVersion || lease > kMaxVersion) {
    return absl::InvalidArgumentError(
        "fill_token is malformed; pass it on exactly as the miss returned it");
  }
  if (where >> 32 != run_) return FillToken{};
  if ((where >> 16 & kLow16) != key.hash >> 48) {
    return absl::InvalidArgumentError(absl::StrCat(
        "fill_token is from a miss on another key than ", Quote(key.text)));
  }
  FillToken token{static_cast<Version>(when >> 1), static_cast<Version>(lease)};
  if (lease == 0 && (when & 1) != 0) token.lease = token.missed_at;
  return token;
}

}  // namespace depcache::storage
