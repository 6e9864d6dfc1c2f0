#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_FORWARDER_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_FORWARDER_H_

#include <cstddef>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "depcache/v1/cache.pb.h"
#include "service/cluster/coroutine.h"
#include "service/cluster/local_member.h"
#include "service/cluster/routing/owner.h"
#include "service/security/rights.h"

namespace depcache::service::cluster {

// A part of a request that concerns one slot.
struct Piece {
  size_t slot;
  std::string bytes;
};
using Replies = std::vector<absl::StatusOr<std::string>>;

// Takes work to the members that should do it, this one included. While the
// members change it tries again for a moment, but only what is known not to
// have run. Thread-safe.
class Forwarder {
 public:
  Forwarder(LocalMember& local, Owner& owner) : local_(local), owner_(owner) {}

  // One reply for each piece. Those of one slot run in order. Each member keeps
  // its replies within `room`.
  Task<Replies> Deliver(peer::Kind kind, Rights rights,
                        std::vector<Piece> pieces,
                        size_t room = storage::kMaxMessageBytes);

  // Picks some of a view's members, at least one, and writes the piece that
  // they all get. It runs again if the members change.
  using Choose = std::function<absl::StatusOr<std::vector<Member>>(
      const View& view, std::string& piece)>;
  // The replies of those members, all of which agree on that view, so that each
  // slot has one owner.
  Task<absl::StatusOr<std::vector<std::string>>> Ask(peer::Kind kind,
                                                     const Choose& choose);

  // Merges one page from each member.
  Task<absl::StatusOr<v1::QueryDimensionResponse>> Query(
      v1::QueryDimensionRequest request);

 private:
  void Send(const Member& to, int64_t self, peer::ForwardRequest request,
            storage::Callback<peer::ForwardResponse> done);

  LocalMember& local_;
  Owner& owner_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_FORWARDER_H_
