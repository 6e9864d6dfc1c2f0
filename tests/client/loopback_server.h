#ifndef DEPCACHE_TESTS_CLIENT_LOOPBACK_SERVER_H_
#define DEPCACHE_TESTS_CLIENT_LOOPBACK_SERVER_H_

#include <chrono>
#include <memory>
#include <string>

#include "grpcpp/security/server_credentials.h"
#include "grpcpp/server_builder.h"

namespace depcache::test {

// Serves `service` on a free port of the loopback interface.
class LoopbackServer {
 public:
  explicit LoopbackServer(grpc::Service& service) {
    int port = 0;
    server_ = grpc::ServerBuilder()
                  .AddListeningPort("127.0.0.1:0",
                                    grpc::InsecureServerCredentials(), &port)
                  .RegisterService(&service)
                  .BuildAndStart();
    address_ = "127.0.0.1:" + std::to_string(port);
  }
  ~LoopbackServer() { Stop(); }

  const std::string& address() const { return address_; }
  // Cancels the calls that are open.
  void Stop() { server_->Shutdown(std::chrono::system_clock::now()); }

 private:
  std::unique_ptr<grpc::Server> server_;
  std::string address_;
};

}  // namespace depcache::test

#endif  // DEPCACHE_TESTS_CLIENT_LOOPBACK_SERVER_H_
