#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNERSHIP_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNERSHIP_H_

#include <cstdint>
#include <string_view>

#include "service/cluster/membership/slots.h"

namespace depcache::service::cluster {

// Finds out from a request's bytes whether this member can run it alone, as a
// standalone server would. It builds no message and checks nothing: what is
// unusual or malformed is left to be routed.
class Ownership {
 public:
  // `view` must outlive this.
  Ownership(const View& view, int64_t self) : view_(view), self_(self) {}

  // A BatchRequest or a PipelineRequest.
  void AddBatch(std::string_view request);
  // The request that is field `kind` of an Operation.
  void AddOperation(int kind, std::string_view request);

  bool runs_here() const { return !foreign_ && !needs_routing_; }
  // Whether some key belongs to another member.
  bool foreign() const { return foreign_; }

 private:
  template <typename Rpc>
  void Add(std::string_view request);

  const View& view_;
  const int64_t self_;
  bool foreign_ = false;
  bool needs_routing_ = false;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNERSHIP_H_
