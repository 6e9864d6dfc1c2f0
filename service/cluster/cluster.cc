#include "service/cluster/cluster.h"

#include <optional>
#include <utility>

#include "service/cluster/follower.h"
#include "service/cluster/grpc_router.h"
#include "service/cluster/membership.h"
#include "service/cluster/memcached_router.h"
#include "service/cluster/peer_service.h"

namespace depcache::service::cluster {

void PrepareCache(storage::Options& options) {
  options.follower = true;
  // While a member is away, others take writes for its keys.
  options.warm_restart = false;
  options.partitions = kSlotCount;
  options.partition_of = SlotOf;
}

struct Cluster::Parts {
  Parts(storage::Cache& cache, Options options, Credentials credentials,
        const Security& security)
      : node(cache, std::move(options), std::move(credentials)),
        peer_service(node, owner, security.authenticator) {}

  Node node;
  Owner owner{node};
  Courier courier{node, owner};
  Publisher publisher{node};
  PeerService peer_service;
  GrpcRouter grpc_router{node, courier, publisher};
  MemcachedRouter memcached_router{node, courier, publisher};
  std::optional<Membership> membership;
};

Cluster::Cluster(storage::Cache& cache, Options options,
                 Credentials credentials, const Security& security)
    : parts_(std::make_unique<Parts>(cache, std::move(options),
                                     std::move(credentials), security)) {}

Cluster::~Cluster() {
  Leave();
  AwaitLocalCopy(parts_->node.cache);
}

void Cluster::Attach(ServerOptions& grpc, memcached::ServerOptions& memcached) {
  grpc.executor = &parts_->grpc_router;
  grpc.extra_service = &parts_->peer_service;
  grpc.serving = false;
  memcached.router = &parts_->memcached_router;
}

void Cluster::Join(Server& server) {
  Node& node = parts_->node;
  parts_->membership.emplace(
      node, node.options.advertise.value_or(server.address()).ToString(),
      [&server](bool serving) { server.SetServing(serving); });
}

void Cluster::Leave() {
  parts_->publisher.Stop();
  parts_->membership.reset();
  parts_->node.progress.Stop();
  parts_->node.peers.Drain();
}

}  // namespace depcache::service::cluster
