#ifndef DEPCACHE_SERVICE_SECURITY_TOKEN_FILE_H_
#define DEPCACHE_SERVICE_SECURITY_TOKEN_FILE_H_

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "service/security/rights.h"

namespace depcache::service {

struct Token {
  std::string secret;
  Rights rights = Rights::kReadOnly;
};

// Reads lines of "read-write TOKEN" or "read-only TOKEN", with # comments.
// Gives at least one token. An error names the line and shows none of the text,
// since any word of a bad line may be a secret.
absl::StatusOr<std::vector<Token>> ParseTokenFile(std::string_view text);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_SECURITY_TOKEN_FILE_H_
