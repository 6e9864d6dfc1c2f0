#ifndef DEPCACHE_SERVICE_BASE_ADDRESS_H_
#define DEPCACHE_SERVICE_BASE_ADDRESS_H_

#include <sys/socket.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace depcache::service {

struct Address {
  // A name or an IP address, without brackets.
  std::string host;
  // To listen on port 0 is to pick a free one.
  int port = 0;
  // If not empty, the address is this Unix socket, and has no host or port.
  std::string socket_path{};

  // "HOST:PORT", or "[HOST]:PORT" for IPv6.
  static std::optional<Address> Parse(std::string_view text);
  // "unix:PATH".
  static std::optional<Address> ParseSocket(std::string_view text);
  std::string ToString() const;
  // Judges by the text alone: of all names, only "localhost" counts. So does a
  // Unix socket.
  bool IsLoopback() const;
};

// One IP address and a port, as the system takes them.
struct Endpoint {
  const sockaddr* get() const {
    return reinterpret_cast<const sockaddr*>(&storage);
  }
  // In numbers.
  std::string Host() const;

  sockaddr_storage storage{};
  socklen_t size = 0;
};

// What a host and port to listen on stand for. May wait for DNS.
absl::StatusOr<std::vector<Endpoint>> Resolve(const Address& address);

// Binds `address` for a moment. gRPC does not say why it cannot listen, and is
// content with some of a name's addresses while another server has the rest.
// It would also replace a Unix socket in use; for those, see ClearSocketPath.
absl::Status CheckCanListen(const Address& address);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_BASE_ADDRESS_H_
