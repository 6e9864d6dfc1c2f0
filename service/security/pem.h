#ifndef DEPCACHE_SERVICE_SECURITY_PEM_H_
#define DEPCACHE_SERVICE_SECURITY_PEM_H_

// Checks of PEM text, since gRPC says only that it cannot listen. An error
// leaves it to the caller to name the file.

#include <cstdint>
#include <string>

#include "absl/status/status.h"

namespace depcache::service {

// One certificate or more, none of them damaged.
absl::Status CheckCertificates(const std::string& pem);

// The same, and the first is valid today and strong enough to serve with.
absl::Status CheckServerChain(const std::string& pem);

// When the first certificate expires, in Unix time. Zero if there is none.
int64_t ExpiryOf(const std::string& pem);

// An unencrypted private key that belongs to the first certificate of `chain`.
absl::Status CheckPrivateKey(const std::string& pem, const std::string& chain);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_SECURITY_PEM_H_
