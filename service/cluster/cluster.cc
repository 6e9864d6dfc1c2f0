#include "service/cluster/cluster.h"

#include <optional>
#include <utility>

#include "service/cluster/invalidation/local_copy.h"
#include "service/cluster/membership/membership.h"
#include "service/cluster/routing/grpc_router.h"
#include "service/cluster/routing/memcached_router.h"
#include "service/cluster/routing/peer_service.h"

namespace depcache::service::cluster {

void PrepareCache(storage::Options& options) {
  options.follower = true;
  // While a member is away, others take writes for its keys.
  options.warm_restart = false;
  options.partitions = kSlotCount;
  options.partition_of = SlotOf;
}

struct Cluster::Parts {
  Parts(storage::Cache& cache, Options options, const Credentials& credentials,
        const ServerOptions& server)
      : local(cache, std::move(options), credentials),
        buffers(server.buffers) {}

  LocalMember local;
  std::shared_ptr<BufferPool> buffers;
  Owner owner{local, *buffers};
  Forwarder forwarder{local, owner};
  Publisher publisher{local};
  PeerService peer_service{local, owner};
  GrpcRouter grpc_router{local, forwarder, publisher};
  MemcachedRouter memcached_router{local, forwarder, publisher};
  std::optional<Membership> membership;
};

Cluster::Cluster(storage::Cache& cache, Options options,
                 const Credentials& credentials, const ServerOptions& server)
    : parts_(std::make_unique<Parts>(cache, std::move(options), credentials,
                                     server)) {}

Cluster::~Cluster() {
  Leave();
  AwaitLocalCopy(parts_->local.cache);
}

void Cluster::Attach(ServerOptions& grpc, memcached::ServerOptions& memcached) {
  grpc.executor = &parts_->grpc_router;
  grpc.extra_service = &parts_->peer_service;
  grpc.attach = [&parts = *parts_](Worker& worker) {
    parts.local.queues.Add(worker);
    parts.peer_service.Attach(worker);
  };
  grpc.serving = false;
  memcached.router = &parts_->memcached_router;
}

void Cluster::Join(Server& server) {
  LocalMember& local = parts_->local;
  parts_->membership.emplace(
      local, local.options.advertise.value_or(server.address()).ToString(),
      [&server](bool serving) { server.SetServing(serving); });
}

void Cluster::Reload(const Credentials& credentials) {
  parts_->local.etcd.Reload(credentials);
  parts_->local.peers.Reload(credentials);
}

void Cluster::Leave() {
  parts_->publisher.Stop();
  parts_->membership.reset();
  parts_->local.applied.Stop();
  parts_->local.peers.Drain();
}

}  // namespace depcache::service::cluster
