#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNER_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNER_H_

#include "absl/status/statusor.h"
#include "service/api/executor.h"
#include "service/base/buffer_pool.h"
#include "service/cluster/local_member.h"
#include "service/memcached/port.h"

namespace depcache::service::cluster {

// Runs pieces of requests on this member's cache, whether they came in here or
// were forwarded. Thread-safe; it never waits.
class Owner {
 public:
  Owner(LocalMember& local, const BufferPool& buffers);

  // ABORTED if this member is not the one to run them. The replies stay within
  // the room that both this member and the sender have.
  absl::StatusOr<peer::ForwardResponse> Run(
      const peer::ForwardRequest& request);

 private:
  absl::Status RunPieces(const peer::ForwardRequest& request, size_t room,
                         peer::ForwardResponse& response);
  absl::Status RunOperations(const peer::ForwardRequest& request, size_t room,
                             peer::ForwardResponse& response);
  absl::Status RunCommands(const peer::ForwardRequest& request, size_t room,
                           peer::ForwardResponse& response);
  absl::StatusOr<std::string> RunMethod(const Method& method, Rights rights,
                                        std::string_view request, size_t room);

  LocalMember& local_;
  const BufferPool& buffers_;
  LocalExecutor executor_;
  memcached::Port text_port_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNER_H_
