#include "service/grpc/listener.h"

#include <sys/stat.h>

#include <utility>
#include <vector>

#include "absl/strings/str_replace.h"
#include "grpc/grpc.h"

namespace depcache::service {

Listener::Listener(Address address, mode_t socket_mode,
                   const std::optional<Tls>& tls)
    : address_(std::move(address)),
      socket_mode_(socket_mode),
      tls_(tls ? std::make_shared<Tls>(*tls) : nullptr) {}

void Listener::Replace(const Tls& tls) {
  const Lock lock(mutex_);
  tls_ = std::make_shared<Tls>(tls);
}

int Listener::AddPortToServer(const std::string& /*address*/,
                              grpc_server* server) {
  if (!address_.socket_path.empty()) {
    // gRPC listens at once, and no stranger may connect before the chmod.
    const mode_t mask = umask(0077);
    const int port = AddSocket(address_, server);
    umask(mask);
    return port != 0 && chmod(address_.socket_path.c_str(), socket_mode_) == 0
               ? port
               : 0;
  }
  // Given a name, gRPC would share one TLS context among its addresses, and an
  // accept on one could free it under an accept on another.
  int port = 0;
  for (const Endpoint& endpoint :
       Resolve(address_).value_or(std::vector<Endpoint>())) {
    const int bound =
        AddSocket({endpoint.Host(), port != 0 ? port : address_.port}, server);
    if (bound != 0) port = bound;
  }
  return port;
}

int Listener::AddSocket(const Address& address, grpc_server* server) {
  const std::shared_ptr<const Tls> tls = CurrentTls();
  grpc_server_credentials* const credentials =
      tls == nullptr
          ? grpc_insecure_server_credentials_create()
          : grpc_ssl_server_credentials_create_with_options(
                grpc_ssl_server_credentials_create_options_using_config_fetcher(
                    tls->client_authorities.empty()
                        ? GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE
                        : GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY,
                    FetchTls, &sockets_.emplace_back(Socket{this})));
  // gRPC reads the address as a URI.
  const std::string uri =
      absl::StrReplaceAll(address.ToString(), {{"%", "%25"}});
  const int port = grpc_server_add_http2_port(server, uri.c_str(), credentials);
  grpc_server_credentials_release(credentials);
  return port;
}

std::shared_ptr<const Tls> Listener::CurrentTls() {
  const Lock lock(mutex_);
  return tls_;
}

grpc_ssl_certificate_config_reload_status Listener::FetchTls(
    void* socket, grpc_ssl_server_certificate_config** config) {
  Socket& own = *static_cast<Socket*>(socket);
  const std::shared_ptr<const Tls> tls = own.listener->CurrentTls();
  if (std::exchange(own.tls, tls) == tls)
    return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
  const grpc_ssl_pem_key_cert_pair pair{tls->key.c_str(), tls->chain.c_str()};
  // gRPC insists on authorities, even where it asks no client for a
  // certificate.
  const std::string& authorities =
      tls->client_authorities.empty() ? tls->chain : tls->client_authorities;
  *config =
      grpc_ssl_server_certificate_config_create(authorities.c_str(), &pair, 1);
  return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW;
}

}  // namespace depcache::service
