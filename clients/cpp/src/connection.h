#ifndef DEPCACHE_CLIENTS_CPP_SRC_CONNECTION_H_
#define DEPCACHE_CLIENTS_CPP_SRC_CONNECTION_H_

#include <chrono>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "depcache/options.h"
#include "depcache/v1/cache.grpc.pb.h"
#include "grpcpp/channel.h"
#include "grpcpp/client_context.h"

namespace depcache::internal {

using Deadline = std::chrono::steady_clock::time_point;

// Takes any `timeout` without overflow.
Deadline DeadlineAfter(Duration timeout);
gpr_timespec ToTimespec(Deadline deadline);

absl::Status FromGrpc(const grpc::Status& status);

// Where calls go, and with what credentials. Thread-safe.
class Connection {
 public:
  static absl::StatusOr<Connection> Create(const ClientOptions& options);

  v1::CacheService::Stub& stub() const { return *stub_; }
  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }

  void Authorize(grpc::ClientContext& context) const;

  // If the last attempt to connect failed, gives the next a moment. gRPC makes
  // progress on it only while some thread waits.
  void AwaitReconnect(Deadline deadline) const;

 private:
  Connection() = default;

  std::shared_ptr<grpc::Channel> channel_;
  std::unique_ptr<v1::CacheService::Stub> stub_;
  std::string authorization_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_CONNECTION_H_
