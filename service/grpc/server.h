#ifndef DEPCACHE_SERVICE_GRPC_SERVER_H_
#define DEPCACHE_SERVICE_GRPC_SERVER_H_

#include <sys/types.h>

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "service/base/address.h"
#include "service/base/buffer_pool.h"
#include "service/security/security.h"
#include "storage/cache.h"
#include "storage/limits.h"

namespace grpc {
class Service;
}

namespace depcache::service {

class Executor;
struct Recorder;
class Worker;

struct ServerOptions {
  Address listen;
  // The permissions of `listen`, if it is a Unix socket.
  mode_t socket_mode = 0700;
  int threads = 1;
  Security security{};
  // If set, requests are timed. It is made for `threads` and outlives the
  // server.
  Recorder* recorder = nullptr;
  // Holds unsent responses. Requests on their way in get twice as much.
  std::shared_ptr<BufferPool> buffers = std::make_shared<BufferPool>();
  size_t max_request_bytes = storage::kMaxMessageBytes;
  // If set, no more calls may be open at once, and fewer on one connection.
  std::optional<size_t> max_calls{};

  // For a cluster. If set, they outlive the server, and the executor answers in
  // place of the cache.
  Executor* executor = nullptr;
  grpc::Service* extra_service = nullptr;
  // Gets each worker before it starts, to put calls on its queue.
  std::function<void(Worker&)> attach = [](Worker&) {};
  // What the health service says at first.
  bool serving = true;
};

// Serves a cache over gRPC, with reflection and the standard health service.
// Those two need no token.
class Server {
 public:
  // `cache` must outlive the server.
  static absl::StatusOr<std::unique_ptr<Server>> Start(
      storage::Cache& cache, const ServerOptions& options);

  // Reports NOT_SERVING, gives running calls a moment and cancels the rest.
  // Afterwards no call uses the cache.
  ~Server();

  // Returns once new connections get these TLS files, and all calls, open or
  // new, are held to these tokens. Requires: `security` has the same parts as
  // the one that the server started with.
  void Reload(const Security& security);

  // Changes what the health service says. Thread-safe.
  void SetServing(bool serving);

  // With the real port, where port 0 was asked for.
  const Address& address() const;

 private:
  struct Parts;

  explicit Server(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_GRPC_SERVER_H_
