#ifndef DEPCACHE_SERVICE_CLUSTER_CLUSTER_H_
#define DEPCACHE_SERVICE_CLUSTER_CLUSTER_H_

#include <memory>

#include "service/cluster/credentials.h"
#include "service/cluster/options.h"
#include "service/grpc/server.h"
#include "service/memcached/server.h"
#include "storage/cache.h"

namespace depcache::service::cluster {

// Makes `options` those of a member's cache.
void PrepareCache(storage::Options& options);

// This process as a member of a cluster. docs/cluster.md describes the design.
//
// Create it, attach the servers' options, start the servers, and Join. To stop:
// destroy the memcached server, Leave, destroy the gRPC server, and then this.
class Cluster {
 public:
  // `cache` was opened with PrepareCache, and must outlive the cluster.
  Cluster(storage::Cache& cache, Options options,
          const Credentials& credentials, const ServerOptions& server);
  ~Cluster();

  // Makes the servers answer for the whole cluster.
  void Attach(ServerOptions& grpc, memcached::ServerOptions& memcached);

  // Returns at once, and keeps trying. `server` must last until Leave.
  void Join(Server& server);
  // Proves itself with these from now on. Thread-safe.
  void Reload(const Credentials& credentials);
  // Hands the slots on, and fails the calls that wait for other members.
  void Leave();

 private:
  struct Parts;

  std::unique_ptr<Parts> parts_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_CLUSTER_H_
