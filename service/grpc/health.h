#ifndef DEPCACHE_SERVICE_GRPC_HEALTH_H_
#define DEPCACHE_SERVICE_GRPC_HEALTH_H_

#include <unordered_set>

#include "grpcpp/impl/service_type.h"
#include "service/grpc/worker.h"

namespace depcache::service {

// The standard health service, for the server ("") and for CacheService.
//
// gRPC's own uses the callback API, which starts threads that poll the same
// sockets as the workers. This one runs on a worker, so a probe also shows that
// the worker is alive.
class HealthService final : public grpc::Service {
 public:
  explicit HealthService(bool serving);

  // Requires: the server has started, and `worker` has not.
  void Attach(Worker& worker);

  // Thread-safe. Tells the watchers.
  void SetServing(bool serving);

 private:
  class CheckCall;
  class WatchCall;
  class Change;

  Worker* worker_ = nullptr;
  // These belong to the worker's thread.
  bool serving_;
  std::unordered_set<WatchCall*> watchers_;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_GRPC_HEALTH_H_
