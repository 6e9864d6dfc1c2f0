#include "service/base/address.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <system_error>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "service/base/unix_socket.h"

namespace depcache::service {
namespace {

// Returns an errno, or 0.
int TryBind(const Endpoint& endpoint) {
  const int fd =
      socket(endpoint.storage.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (fd < 0) return errno;
  const int on = 1;
  setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
  const int error = bind(fd, endpoint.get(), endpoint.size) == 0 ? 0 : errno;
  close(fd);
  return error;
}

absl::Status CannotListen(const Address& address, const std::string& cause) {
  return absl::UnavailableError(
      absl::StrCat("cannot listen on ", address.ToString(), ": ", cause));
}

}  // namespace

std::optional<Address> Address::Parse(std::string_view text) {
  const size_t colon = text.rfind(':');
  if (colon == std::string_view::npos) return {};
  uint16_t port = 0;
  const char* end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data() + colon + 1, end, port);
  if (parsed.ec != std::errc() || parsed.ptr != end) return {};

  std::string_view host = text.substr(0, colon);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (bracketed) host = host.substr(1, host.size() - 2);
  if (bracketed && host.find(':') == std::string_view::npos) return {};
  const auto allowed = [bracketed](char c) {
    return absl::ascii_isalnum(c) || c == '.' || c == '-' || c == '_' ||
           (bracketed && (c == ':' || c == '%'));
  };
  if (host.empty() || !std::ranges::all_of(host, allowed)) return {};
  return Address{std::string(host), port};
}

std::optional<Address> Address::ParseSocket(std::string_view text) {
  constexpr std::string_view kScheme = "unix:";
  if (!text.starts_with(kScheme) || text == kScheme ||
      text.find('\0') != std::string_view::npos) {
    return {};
  }
  return Address{"", 0, std::string(text.substr(kScheme.size()))};
}

std::string Address::ToString() const {
  if (!socket_path.empty()) return "unix:" + socket_path;
  return host.find(':') == std::string::npos
             ? absl::StrCat(host, ":", port)
             : absl::StrCat("[", host, "]:", port);
}

bool Address::IsLoopback() const {
  if (!socket_path.empty()) return true;
  if (in_addr v4{}; inet_pton(AF_INET, host.c_str(), &v4) == 1)
    return ntohl(v4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
  if (in6_addr v6{}; inet_pton(AF_INET6, host.c_str(), &v6) == 1) {
    return IN6_IS_ADDR_LOOPBACK(&v6) ||
           (IN6_IS_ADDR_V4MAPPED(&v6) && v6.s6_addr[12] == IN_LOOPBACKNET);
  }
  return absl::EqualsIgnoreCase(host, "localhost");
}

std::string Endpoint::Host() const {
  char host[NI_MAXHOST] = "";
  getnameinfo(get(), size, host, sizeof(host), nullptr, 0, NI_NUMERICHOST);
  return host;
}

absl::StatusOr<std::vector<Endpoint>> Resolve(const Address& address) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  const int lookup =
      getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(),
                  &hints, &found);
  if (lookup != 0) return CannotListen(address, gai_strerror(lookup));
  std::vector<Endpoint> endpoints;
  for (const addrinfo* each = found; each != nullptr; each = each->ai_next) {
    Endpoint& endpoint = endpoints.emplace_back();
    endpoint.size = each->ai_addrlen;
    std::memcpy(&endpoint.storage, each->ai_addr, endpoint.size);
  }
  freeaddrinfo(found);
  return endpoints;
}

absl::Status CheckCanListen(const Address& address) {
  if (!address.socket_path.empty()) return ClearSocketPath(address.socket_path);
  const absl::StatusOr<std::vector<Endpoint>> endpoints = Resolve(address);
  if (!endpoints.ok()) return endpoints.status();
  // One address is enough, as "localhost" may name an IPv6 that is turned off.
  bool bound = false;
  int error = 0;
  for (const Endpoint& endpoint : *endpoints) {
    error = TryBind(endpoint);
    if (error == EADDRINUSE) break;
    bound |= error == 0;
  }
  if (bound && error != EADDRINUSE) return absl::OkStatus();
  return CannotListen(address, std::generic_category().message(error));
}

}  // namespace depcache::service
