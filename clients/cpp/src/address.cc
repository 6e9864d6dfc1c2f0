#include "clients/cpp/src/address.h"

#include <sys/un.h>

#include <algorithm>
#include <charconv>
#include <cstdint>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "clients/cpp/src/text.h"

namespace depcache::internal {
namespace {

// Whether it names one of gRPC's resolvers. One that an application has
// registered is written "scheme:///name".
bool IsGrpcTarget(std::string_view address) {
  for (const std::string_view scheme :
       {"dns:", "ipv4:", "ipv6:", "unix:", "unix-abstract:", "xds:"}) {
    if (address.starts_with(scheme)) return true;
  }
  return address.find(":///") != std::string_view::npos;
}

constexpr size_t kMaxSocketPath = sizeof(sockaddr_un::sun_path) - 1;

// Whether it is "unix:PATH" with a path that no socket can have. gRPC reads it
// as a URI, so one with escapes, a query or a fragment is longer than its path.
bool HasBadSocketPath(std::string_view address) {
  if (!address.starts_with("unix:") || address.starts_with("unix:///")) {
    return false;
  }
  const std::string_view path = address.substr(address.find(':') + 1);
  return path.empty() || path.starts_with("//") ||
         std::min(path.size(), path.find_first_of("%?#")) > kMaxSocketPath;
}

}  // namespace

bool IsHostAndPort(std::string_view address) {
  const size_t colon = address.rfind(':');
  if (colon == std::string_view::npos) return false;
  const char* const end = address.data() + address.size();
  uint16_t port = 0;
  const auto parsed = std::from_chars(address.data() + colon + 1, end, port);
  if (parsed.ptr != end || port == 0) return false;
  std::string_view host = address.substr(0, colon);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (bracketed) host = host.substr(1, host.size() - 2);
  return !host.empty() && std::ranges::all_of(host, absl::ascii_isgraph) &&
         host.find_first_of("/@[]") == std::string_view::npos &&
         bracketed == (host.find(':') != std::string_view::npos);
}

absl::StatusOr<std::vector<std::string>> ParseAddresses(
    const std::string& list) {
  if (list.empty()) {
    return absl::InvalidArgumentError("the server's address is empty");
  }
  // In these two kinds of gRPC target, commas are part of the syntax.
  if (list.starts_with("ipv4:") || list.starts_with("ipv6:")) {
    return std::vector{list};
  }
  std::vector<std::string> addresses = absl::StrSplit(list, ',');
  for (std::string& address : addresses) {
    absl::StripAsciiWhitespace(&address);
    if (address.empty()) {
      return absl::InvalidArgumentError(
          absl::StrCat("an address in ", Quote(list), " is empty"));
    }
    if (HasBadSocketPath(address)) {
      return absl::InvalidArgumentError(
          absl::StrCat("the address ", Quote(address),
                       " is not unix:PATH with a path of 1 to ", kMaxSocketPath,
                       " bytes, such as unix:/run/depcache.sock"));
    }
    if (!IsHostAndPort(address) && !IsGrpcTarget(address)) {
      return absl::InvalidArgumentError(
          absl::StrCat("the address ", Quote(address),
                       " is not host:port, such as cache-1:50051"));
    }
  }
  return addresses;
}

}  // namespace depcache::internal
