#ifndef DEPCACHE_CLIENTS_CPP_SRC_CONNECTION_H_
#define DEPCACHE_CLIENTS_CPP_SRC_CONNECTION_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <string>
#include <vector>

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
//
// The addresses take turns. Turns only count up, so the many calls that fail
// in one turn move the client once, and a late failure not at all.
class Connection {
 public:
  using Turn = size_t;

  static absl::StatusOr<Connection> Create(const ClientOptions& options);

  int addresses() const { return static_cast<int>(endpoints_.size()); }
  Turn turn() const { return turn_->load(); }
  // Moves to the next address, if there are several and it is still `turn`.
  void Leave(Turn turn) const;

  v1::CacheService::Stub& stub(Turn turn) const { return *endpoint(turn).stub; }
  const std::shared_ptr<grpc::Channel>& channel(Turn turn) const {
    return endpoint(turn).channel;
  }

  void Authorize(grpc::ClientContext& context) const;

  // The turn for a unary call. Passes over addresses that refuse a connection
  // or do not complete one within `patience`, but never over all.
  Turn Choose(Deadline deadline, Duration patience) const;

 private:
  struct Endpoint {
    std::shared_ptr<grpc::Channel> channel;
    std::unique_ptr<v1::CacheService::Stub> stub;
  };

  Connection() = default;

  const Endpoint& endpoint(Turn turn) const {
    return endpoints_[turn % endpoints_.size()];
  }

  std::vector<Endpoint> endpoints_;
  std::unique_ptr<std::atomic<Turn>> turn_;
  std::string authorization_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_CONNECTION_H_
