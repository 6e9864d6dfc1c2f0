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
           std::string_view data, memcached::Counters* counters,
           std::function<void(std::string)> done) override;

 private:
  struct Retrieval {
    memcached::Verb verb;
    bool lists;
    // All of the line before the keys.
    std::string start;
    std::string keys;
  };

  // These give the client's reply.
  Task<absl::StatusOr<std::string>> Forward(memcached::Envelope envelope,
                                            Piece piece,
                                            memcached::Counters* counters);
  Task<absl::StatusOr<std::string>> Retrieve(Retrieval retrieval,
                                             memcached::Counters* counters);
  Task<absl::StatusOr<std::string>> List(memcached::Verb kind, std::string key);

  LocalMember& local_;
  Forwarder& forwarder_;
  Publisher& publisher_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_MEMCACHED_ROUTER_H_
