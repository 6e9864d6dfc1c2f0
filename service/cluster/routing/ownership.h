#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNERSHIP_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNERSHIP_H_

#include <cstdint>
#include <string_view>

#include "service/cluster/membership/slots.h"
#include "storage/remote_edges.h"

namespace depcache::service::cluster {

// Finds out from a request's bytes whether this member can run it alone, as a
// standalone server would: the keys are its own, and no remote edge is
// involved. It builds no message and checks nothing: what is unusual or
// malformed is left to be routed.
class Ownership {
 public:
  // `view` and `edges` must outlive this.
  Ownership(const View& view, int64_t self, const storage::RemoteEdges& edges)
      : view_(view), self_(self), edges_(edges) {}

  // A BatchRequest or a PipelineRequest.
  void AddBatch(std::string_view request);
  // An Operation.
  void AddOperation(std::string_view operation);
  // The request that is field `kind` of an Operation.
  void AddOperation(int kind, std::string_view request);

  bool runs_here() const { return !foreign_ && !needs_routing_; }
  // Whether some key belongs to another member.
  bool foreign() const { return foreign_; }

 private:
  template <typename Rpc>
  void Add(std::string_view request);
  // Returns its slot.
  size_t AddKey(std::string_view key);

  const View& view_;
  const int64_t self_;
  const storage::RemoteEdges& edges_;
  bool foreign_ = false;
  bool needs_routing_ = false;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNERSHIP_H_
