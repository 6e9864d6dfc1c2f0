#ifndef DEPCACHE_SERVICE_GRPC_LISTENER_H_
#define DEPCACHE_SERVICE_GRPC_LISTENER_H_

#include <sys/types.h>

#include <deque>
#include <memory>
#include <optional>
#include <string>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "grpc/grpc_security.h"
#include "grpcpp/security/server_credentials.h"
#include "service/base/address.h"
#include "service/security/security.h"

namespace depcache::service {

// Opens a server's port, with TLS files that can be replaced while it runs.
// gRPC's C++ API can only poll files for that, each on its own and unchecked,
// so this uses the C API. It must outlive the server.
class Listener final : public grpc::ServerCredentials {
 public:
  // `socket_mode` is for a Unix socket.
  Listener(Address address, mode_t socket_mode, const std::optional<Tls>& tls);

  // For the connections that arrive from now on. Thread-safe. Requires: it was
  // made with TLS, and with client authorities exactly if `tls` has some.
  void Replace(const Tls& tls);

  void SetAuthMetadataProcessor(
      const std::shared_ptr<grpc::AuthMetadataProcessor>& /*processor*/)
      override {}

 private:
  struct Socket {
    Listener* listener;
    // What gRPC last fetched for this socket.
    std::shared_ptr<const Tls> tls{};
  };

  // These return the port, or 0.
  int AddPortToServer(const std::string& /*address*/,
                      grpc_server* server) override;
  int AddSocket(const Address& address, grpc_server* server);

  std::shared_ptr<const Tls> CurrentTls();
  // gRPC calls this before each handshake.
  static grpc_ssl_certificate_config_reload_status FetchTls(
      void* socket, grpc_ssl_server_certificate_config** config);

  const Address address_;
  const mode_t socket_mode_;
  std::deque<Socket> sockets_;
  Mutex mutex_;
  // Null for plain text.
  std::shared_ptr<const Tls> tls_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_GRPC_LISTENER_H_
