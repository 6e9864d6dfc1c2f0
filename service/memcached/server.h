#ifndef DEPCACHE_SERVICE_MEMCACHED_SERVER_H_
#define DEPCACHE_SERVICE_MEMCACHED_SERVER_H_

#include <sys/types.h>

#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "service/base/address.h"
#include "service/base/buffer_pool.h"
#include "storage/cache.h"

namespace depcache::service::memcached {

class Router;

struct ServerOptions {
  bool enabled() const { return listen || !socket_path.empty(); }

  // At most one of these two is given.
  std::optional<Address> listen;
  std::string socket_path;
  mode_t socket_mode = 0700;
  // See PortOptions.
  bool wildcards = true;
  int max_connections = 1024;
  // Whether it may be open although the gRPC port asks who is calling.
  bool unauthenticated = false;
  // Holds large requests and replies.
  std::shared_ptr<BufferPool> buffers = std::make_shared<BufferPool>();
  // If set, it answers in place of the cache, and outlives the server.
  Router* router = nullptr;
};

// Serves a cache over memcached's protocols.
class Server {
 public:
  // `cache` must outlive the server. Requires: `options.enabled()`.
  static absl::StatusOr<std::unique_ptr<Server>> Start(
      storage::Cache& cache, const ServerOptions& options, int threads);

  // Hangs up on every client. Afterwards no connection uses the cache.
  ~Server();

  // With the real port, where port 0 was asked for. Empty for a Unix socket.
  const Address& address() const;

 private:
  class Parts;

  explicit Server(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_SERVER_H_
