#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_MEMCACHED_ROUTER_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_MEMCACHED_ROUTER_H_

#include <string>
#include <vector>

#include "service/cluster/invalidation/publisher.h"
#include "service/cluster/local_member.h"
#include "service/cluster/routing/forwarder.h"
#include "service/memcached/router.h"

namespace depcache::service::cluster {

// Answers the memcached port for the whole cluster.
class MemcachedRouter final : public memcached::Router {
 public:
  MemcachedRouter(LocalMember& local, Forwarder& forwarder,
                  Publisher& publisher)
      : local_(local), forwarder_(forwarder), publisher_(publisher) {}

  void Run(const memcached::Command& command, std::string_view line,
           std::string_view data,
           std::function<void(std::string)> done) override;

 private:
  // These give the reply with its line endings.
  Task<absl::StatusOr<std::string>> Change(Piece piece);
  // `verb` is all of the line before the keys.
  Task<absl::StatusOr<std::string>> Retrieve(memcached::Verb kind,
                                             std::string verb,
                                             std::string keys);
  Task<absl::StatusOr<std::string>> List(memcached::Verb kind, std::string key);

  LocalMember& local_;
  Forwarder& forwarder_;
  Publisher& publisher_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_MEMCACHED_ROUTER_H_
