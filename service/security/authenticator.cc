#include "service/security/authenticator.h"

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "openssl/crypto.h"
#include "openssl/evp.h"
#include "storage/base/text.h"

namespace depcache::service {

absl::StatusOr<Authenticator> Authenticator::Create(
    absl::Span<const Token> tokens) {
  Authenticator result;
  result.sha256_.reset(EVP_MD_fetch(nullptr, "SHA256", nullptr), EVP_MD_free);
  for (const Token& token : tokens) {
    const std::optional<Digest> digest = result.DigestOf(token.secret);
    if (!digest) return absl::InternalError("OpenSSL cannot compute SHA-256");
    result.known_.push_back({*digest, token.rights});
  }
  return result;
}

absl::StatusOr<Rights> Authenticator::Check(
    std::string_view authorization) const {
  constexpr absl::string_view kScheme = "Bearer ";
  const absl::string_view header = storage::ToAbsl(authorization);
  if (!absl::StartsWithIgnoreCase(header, kScheme)) {
    return absl::UnauthenticatedError(
        "this server needs a token; send the metadata "
        "\"authorization: Bearer TOKEN\"");
  }
  const std::optional<Digest> digest = DigestOf(storage::FromAbsl(
      absl::StripAsciiWhitespace(header.substr(kScheme.size()))));
  if (!digest) return absl::InternalError("OpenSSL cannot compute SHA-256");
  const Known* match = nullptr;
  for (const Known& known : known_) {
    if (CRYPTO_memcmp(known.digest.data(), digest->data(), digest->size()) == 0)
      match = &known;
  }
  if (match == nullptr)
    return absl::UnauthenticatedError("this server does not know the token");
  return match->rights;
}

std::optional<Authenticator::Digest> Authenticator::DigestOf(
    std::string_view secret) const {
  Digest digest;
  if (sha256_ == nullptr ||
      EVP_Digest(secret.data(), secret.size(), digest.data(), nullptr,
                 sha256_.get(), nullptr) != 1) {
    return std::nullopt;
  }
  return digest;
}

}  // namespace depcache::service
