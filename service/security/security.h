#ifndef DEPCACHE_SERVICE_SECURITY_SECURITY_H_
#define DEPCACHE_SERVICE_SECURITY_SECURITY_H_

#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "service/base/address.h"
#include "service/security/authenticator.h"

namespace depcache::service {

// Paths, each empty if not set.
struct SecurityFiles {
  bool authenticates() const {
    return !token_file.empty() || !tls_client_ca.empty();
  }

  std::string tls_cert{};
  std::string tls_key{};
  std::string tls_client_ca{};
  std::string token_file{};
};

// PEM text.
struct Tls {
  std::string chain;
  std::string key;
  // If not empty, clients need a certificate that one of these signed.
  std::string client_authorities;
};

struct Security {
  std::optional<Tls> tls{};
  // Without one, every caller may read and write.
  std::optional<Authenticator> authenticator{};
  // The first in the file, which the members of a cluster present to each
  // other.
  std::string read_write_token{};
};

// Gives `use` the text of the file, if there is one, and names it in any error.
absl::Status UseFile(const char* flag, const std::string& path,
                     absl::FunctionRef<absl::Status(const std::string&)> use);

// Fails if a file is set without another that it needs. Reads nothing.
absl::Status CheckComplete(const SecurityFiles& files);

// An error is one line that names the setting and the file, and no secret.
absl::StatusOr<Security> LoadSecurity(const SecurityFiles& files);

// What to tell the operator if other machines may reach `listen` without
// encryption or without authentication.
std::optional<std::string> ExposureWarning(const Address& listen,
                                           const SecurityFiles& files);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_SECURITY_SECURITY_H_
