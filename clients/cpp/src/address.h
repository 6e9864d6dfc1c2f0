#ifndef DEPCACHE_CLIENTS_CPP_SRC_ADDRESS_H_
#define DEPCACHE_CLIENTS_CPP_SRC_ADDRESS_H_

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace depcache::internal {

// Whether it is "host:port" or "[ipv6]:port".
bool IsHostAndPort(std::string_view address);

// The addresses in ClientOptions::address.
absl::StatusOr<std::vector<std::string>> ParseAddresses(
    const std::string& list);

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_ADDRESS_H_
