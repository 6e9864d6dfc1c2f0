#ifndef DEPCACHE_SERVICE_SECURITY_AUTHENTICATOR_H_
#define DEPCACHE_SERVICE_SECURITY_AUTHENTICATOR_H_

#include <array>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "openssl/types.h"
#include "service/security/rights.h"
#include "service/security/token_file.h"

namespace depcache::service {

// Knows the tokens by their SHA-256 digests. Thread-safe.
class Authenticator {
 public:
  static absl::StatusOr<Authenticator> Create(absl::Span<const Token> tokens);

  // `authorization` is "Bearer TOKEN"; anything else is UNAUTHENTICATED. The
  // time taken does not depend on how much of a token is right.
  absl::StatusOr<Rights> Check(std::string_view authorization) const;

 private:
  using Digest = std::array<unsigned char, 32>;
  struct Known {
    Digest digest;
    Rights rights;
  };

  Authenticator() = default;
  std::optional<Digest> DigestOf(std::string_view secret) const;

  // Fetched once, because a fetch takes a lock.
  std::shared_ptr<EVP_MD> sha256_;
  std::vector<Known> known_;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_SECURITY_AUTHENTICATOR_H_
