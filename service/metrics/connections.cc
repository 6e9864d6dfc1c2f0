#include "service/metrics/connections.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <filesystem>
#include <optional>
#include <system_error>

#include "absl/strings/numbers.h"

namespace depcache::service {
namespace {

// Without the host. Nothing unless `fd` is one end of a connection.
std::optional<Address> LocalEndOf(int fd) {
  int listening = 0;
  socklen_t size = sizeof(listening);
  if (getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listening, &size) != 0 ||
      listening != 0)
    return std::nullopt;
  sockaddr_storage local{};
  size = sizeof(local);
  if (getsockname(fd, reinterpret_cast<sockaddr*>(&local), &size) != 0)
    return std::nullopt;
  switch (local.ss_family) {
    case AF_INET:
      return Address{"", ntohs(reinterpret_cast<sockaddr_in&>(local).sin_port)};
    case AF_INET6:
      return Address{"",
                     ntohs(reinterpret_cast<sockaddr_in6&>(local).sin6_port)};
    case AF_UNIX:
      return Address{"", 0, reinterpret_cast<sockaddr_un&>(local).sun_path};
    default:
      return std::nullopt;
  }
}

}  // namespace

std::vector<int64_t> CountConnections(absl::Span<const Address> listeners) {
  using std::filesystem::directory_iterator;
  std::vector<int64_t> counts(listeners.size());
  std::error_code error;
  for (directory_iterator entry("/proc/self/fd", error);
       !error && entry != directory_iterator(); entry.increment(error)) {
    int fd = 0;
    if (!absl::SimpleAtoi(entry->path().filename().native(), &fd)) continue;
    const std::optional<Address> local = LocalEndOf(fd);
    for (size_t i = 0; local && i < listeners.size(); ++i) {
      if (local->port == listeners[i].port &&
          local->socket_path == listeners[i].socket_path)
        ++counts[i];
    }
  }
  return counts;
}

}  // namespace depcache::service
