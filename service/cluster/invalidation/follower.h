#ifndef DEPCACHE_SERVICE_CLUSTER_INVALIDATION_FOLLOWER_H_
#define DEPCACHE_SERVICE_CLUSTER_INVALIDATION_FOLLOWER_H_

#include <atomic>
#include <cstdint>
#include <map>
#include <string>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "service/cluster/local_member.h"

namespace depcache::service::cluster {

// Applies the cluster's history from etcd to this member, in order:
// invalidations to the cache, and joinings and leavings to its ServingState.
// One follower serves one attempt to join, on one thread at a time.
class Follower {
 public:
  // `stopping` ends its loops.
  Follower(LocalMember& local, const std::atomic<bool>& stopping)
      : local_(local), stopping_(stopping) {}

  // Creates the cluster if it is new, and brings the local copy of the versions
  // up to a revision from which Follow can go on. Requires: the member is not
  // serving.
  absl::Status CatchUp();

  // Applies changes until etcd's stream breaks, after which it may be called
  // again. DATA_LOSS means that it cannot go on, and the member must join
  // anew.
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

  struct Base {
    int64_t cluster = 0;
    storage::Version offset = 0;
  };

  static absl::StatusOr<Base> ParseBase(const std::string& value);

  // The control keys as of `revision`, or the newest if it is zero.
  absl::StatusOr<etcd::RangeResponse> ReadControl(int64_t revision);
  absl::Status SecureBase(etcd::RangeResponse& control,
                          storage::Position& position);
  // Returns the revision of the base.
  absl::StatusOr<int64_t> ApplyControl(const etcd::RangeResponse& control);
  // Those changed after `after`, as of revision `at`, or the newest if it is
  // zero.
  absl::Status CopyVersions(int64_t after, int64_t at, Effect effect);
  absl::Status BridgeGap();
  absl::Status Apply(const etcd::KeyValue& changed, Effect effect,
                     bool deleted = false);
  absl::Status Finish(int64_t revision);
  absl::Status Submit(storage::Followed change,
                      storage::Callback<storage::Version> done);

  LocalMember& local_;
  const std::atomic<bool>& stopping_;
  Base base_;
  int64_t revision_ = 0;
  std::map<std::string, Member> members_;
  bool members_changed_ = true;
};

// Waits until all that followers have given `cache` has called back.
void AwaitLocalCopy(storage::Cache& cache);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_INVALIDATION_FOLLOWER_H_
