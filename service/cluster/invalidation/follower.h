#ifndef DEPCACHE_SERVICE_CLUSTER_INVALIDATION_FOLLOWER_H_
#define DEPCACHE_SERVICE_CLUSTER_INVALIDATION_FOLLOWER_H_

#include <atomic>
#include <cstdint>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "service/cluster/etcd/control.h"
#include "service/cluster/invalidation/local_copy.h"
#include "service/cluster/local_member.h"

namespace depcache::service::cluster {

// Applies the cluster's history from etcd to this member, in order:
// invalidations to the cache, and joinings and leavings to its ServingState.
// One follower serves one attempt to join, on one thread at a time.
//
// It does not trust etcd's watch to be whole. A revision counts as applied only
// if it bears the number that follows that of the transaction before it.
class Follower {
 public:
  // `stopping` ends its loops.
  Follower(LocalMember& local, const std::atomic<bool>& stopping)
      : local_(local), copy_(local.cache, stopping) {}

  // Creates the cluster if it is new, and brings the local copy of the versions
  // up to a revision from which Follow can go on. Requires: the member is not
  // serving.
  absl::Status CatchUp();

  // Applies changes until etcd's stream breaks, or until it has repaired a gap,
  // after which it may be called again. DATA_LOSS means that it cannot go on,
  // and the member must join anew.
  absl::Status Follow();

 private:
  // What an invalidation does to this member's items.
  enum class Effect {
    // It is from before the member joined, so there are none.
    kNone,
    // Its time, and those before it of the same name, are unknown.
    kHard,
    kAsGiven,
  };
  using Events = absl::Span<const etcd::Event* const>;

  // Reads the control keys, and starts the local copy at the base if it is of
  // another history.
  absl::Status Begin();
  // For when names after `whole_` have left etcd.
  absl::Status MakeUpForTrimmedNames();
  // Applies what etcd holds of the invalidations after `whole_`.
  absl::Status CopyFromEtcd(etcd::RangeRequest request, Effect effect);
  absl::Status BridgeGap();

  absl::Status ApplyResponse(const etcd::WatchResponse& response);
  // The events of one revision. OUT_OF_RANGE if some before them are missing.
  absl::Status CheckForGap(Events events);
  absl::Status ApplyRevision(Events events, Effect effect);
  // Passes over a key that holds no names.
  absl::Status ApplyNames(const etcd::KeyValue& changed, Effect effect);
  // The version that the base and the last Flush give every name.
  absl::Status ApplyFloor(bool kills);
  // For a change that has a version.
  absl::Status Submit(const storage::Followed& change);
  // Shows the members of `control_`, and `whole_` as applied.
  absl::Status Finish();

  LocalMember& local_;
  LocalCopy copy_;
  // As of the last event. It has a base once Begin has succeeded.
  Control control_;
  // Every invalidation and joining up to this revision has been applied.
  int64_t whole_ = 0;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_INVALIDATION_FOLLOWER_H_
