#include "service/security/security.h"

#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "common/text_file.h"
#include "service/security/pem.h"
#include "service/security/token_file.h"
#include "storage/base/text.h"

namespace depcache::service {
namespace {

absl::Status LoadTls(const SecurityFiles& files, Tls& tls) {
  DEPCACHE_RETURN_IF_ERROR(
      UseFile("--tls-cert", files.tls_cert, [&](const std::string& text) {
        tls.chain = text;
        return CheckServerChain(text);
      }));
  DEPCACHE_RETURN_IF_ERROR(
      UseFile("--tls-key", files.tls_key, [&](const std::string& text) {
        tls.key = text;
        return CheckPrivateKey(text, tls.chain);
      }));
  return UseFile("--tls-client-ca", files.tls_client_ca,
                 [&](const std::string& text) {
                   tls.client_authorities = text;
                   return CheckCertificates(text);
                 });
}

absl::Status LoadTokens(const std::string& text, Security& security) {
  const auto tokens = ParseTokenFile(text);
  if (!tokens.ok()) return tokens.status();
  auto authenticator = Authenticator::Create(*tokens);
  if (!authenticator.ok()) return authenticator.status();
  security.authenticator = *std::move(authenticator);
  for (const Token& token : *tokens) {
    if (token.rights != Rights::kReadWrite) continue;
    security.read_write_token = token.secret;
    break;
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status UseFile(const char* flag, const std::string& path,
                     absl::FunctionRef<absl::Status(const std::string&)> use) {
  if (path.empty()) return absl::OkStatus();
  const absl::StatusOr<std::string> text = common::ReadTextFile(path);
  const absl::Status status = text.ok() ? use(*text) : text.status();
  if (status.ok()) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      "cannot use ", flag, " ", storage::Quote(path), ": ", status.message()));
}

absl::Status CheckComplete(const SecurityFiles& files) {
  if (files.tls_cert.empty() != files.tls_key.empty()) {
    return absl::InvalidArgumentError(files.tls_key.empty()
                                          ? "--tls-cert needs --tls-key"
                                          : "--tls-key needs --tls-cert");
  }
  if (files.tls_cert.empty() && !files.tls_client_ca.empty()) {
    return absl::InvalidArgumentError(
        "--tls-client-ca needs --tls-cert and --tls-key");
  }
  return absl::OkStatus();
}

absl::StatusOr<Security> LoadSecurity(const SecurityFiles& files) {
  DEPCACHE_RETURN_IF_ERROR(CheckComplete(files));
  Security security;
  if (!files.tls_cert.empty())
    DEPCACHE_RETURN_IF_ERROR(LoadTls(files, security.tls.emplace()));
  DEPCACHE_RETURN_IF_ERROR(UseFile(
      "--token-file", files.token_file,
      [&](const std::string& text) { return LoadTokens(text, security); }));
  return security;
}

std::optional<std::string> ExposureWarning(const Address& listen,
                                           const SecurityFiles& files) {
  const bool encrypted = !files.tls_cert.empty();
  const bool authenticated = files.authenticates();
  if (listen.IsLoopback() || (encrypted && authenticated)) return std::nullopt;
  return absl::StrCat(
      listen.ToString(), " is not a loopback address",
      encrypted ? ""
                : "; without TLS, all traffic can be read on the way (see "
                  "--tls-cert)",
      authenticated ? ""
                    : "; without client authentication, whoever connects can "
                      "read and change everything (see --token-file and "
                      "--tls-client-ca)");
}

}  // namespace depcache::service
