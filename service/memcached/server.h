#ifndef DEPCACHE_SERVICE_MEMCACHED_SERVER_H_
#define DEPCACHE_SERVICE_MEMCACHED_SERVER_H_

#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "service/base/address.h"
#include "service/base/buffer_pool.h"
#include "storage/cache.h"

namespace depcache::service::memcached {

class Router;

struct ServerOptions {
  // The port is off without it.
  std::optional<Address> listen;
  int max_connections = 1024;
  // Whether it may be open although the gRPC port asks who is calling.
  bool unauthenticated = false;
  // Holds large requests and replies.
  std::shared_ptr<BufferPool> buffers = std::make_shared<BufferPool>();
  // If set, it answers in place of the cache, and outlives the server.
  Router* router = nullptr;
};

// Serves a cache over memcached's text protocol.
class Server {
 public:
  // `cache` must outlive the server. Requires: `options.listen` is set.
  static absl::StatusOr<std::unique_ptr<Server>> Start(
      storage::Cache& cache, const ServerOptions& options, int threads);

  // Hangs up on every client. Afterwards no connection uses the cache.
  ~Server();

  // With the real port, where port 0 was asked for.
  const Address& address() const;

 private:
  class Parts;

  explicit Server(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_SERVER_H_
