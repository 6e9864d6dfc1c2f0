#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNER_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNER_H_

#include "absl/status/statusor.h"
#include "service/api/executor.h"
#include "service/cluster/local_member.h"
#include "service/memcached/port.h"

namespace depcache::service::cluster {

// Runs pieces of requests on this node's cache, whether they came in here or
// were forwarded. Thread-safe; it never waits.
class Owner {
 public:
  explicit Owner(LocalMember& local);

  // ABORTED if this node is not the one to run them.
  absl::StatusOr<peer::ForwardResponse> Run(
      const peer::ForwardRequest& request);

 private:
  absl::Status RunPieces(const peer::ForwardRequest& request,
                         peer::ForwardResponse& response);
  absl::Status RunOperations(const peer::ForwardRequest& request,
                             peer::ForwardResponse& response);
  absl::Status RunCommands(const peer::ForwardRequest& request,
                           peer::ForwardResponse& response);
  absl::StatusOr<std::string> RunMethod(const char* name, bool may_write,
                                        std::string_view request);

  LocalMember& local_;
  LocalExecutor executor_;
  memcached::Port text_port_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNER_H_
