#include "storage/page_token.h"

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "storage/base/text.h"
#include "storage/memory/index/hash.h"

namespace depcache::storage {
namespace {

// Ties a token to its query and guards it against damage.
std::string TokenCheck(const DimensionQuery& query, std::string_view after) {
  const Digest digest = DigestOf(
      absl::StrCat(query.part.size(), ":", ToAbsl(query.part), ToAbsl(after)),
      static_cast<uint32_t>(query.axis));
  return {digest.data(), 4};
}

}  // namespace

std::string MakePageToken(const DimensionQuery& query,
                          const std::string& after) {
  return absl::WebSafeBase64Escape(TokenCheck(query, after) + after);
}

absl::StatusOr<std::string> ParsePageToken(const DimensionQuery& query) {
  if (query.page_token.empty()) return "";
  std::string bytes;
  if (absl::WebSafeBase64Unescape(ToAbsl(query.page_token), &bytes) &&
      bytes.size() > 4) {
    std::string after = bytes.substr(4);
    if (bytes.starts_with(TokenCheck(query, after))) return after;
  }
  return absl::InvalidArgumentError(
      "page_token is malformed or belongs to another query");
}

}  // namespace depcache::storage
