#ifndef DEPCACHE_SERVICE_CLUSTER_ETCD_JANITOR_H_
#define DEPCACHE_SERVICE_CLUSTER_ETCD_JANITOR_H_

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "service/cluster/etcd/control.h"
#include "service/cluster/local_member.h"
#include "service/cluster/periodic.h"
#include "service/cluster/warner.h"

namespace depcache::service::cluster {

// Keeps etcd small. Every server runs one, and the oldest member's does the
// work: it switches the cluster to format 2 once every member can read it,
// trims the names that all have on disk, and compacts the history.
class Janitor {
 public:
  explicit Janitor(LocalMember& local) : local_(local) {}

 private:
  using Clock = AppliedRevision::Clock;

  Periodic::Pause Step();
  absl::Status Upgrade(const View& view);
  absl::Status Trim();
  absl::Status Compact(int64_t self);
  absl::StatusOr<bool> HoldsOtherKeys();
  void WarnOnceOfHistory(const std::string& cause);

  LocalMember& local_;
  Warner warner_{local_.cache.options().log};
  // When this server last had another janitor over it, or saw a member that
  // cannot read format 2.
  Clock::time_point mixed_ = Clock::now();
  // LocalMember::names_applied when etcd last had no names too many.
  std::optional<int64_t> tidy_at_;
  // What the members could spare when that was last found to be too little.
  int64_t held_back_at_ = 0;
  // The revision that was applied at each of the last few looks.
  std::deque<std::pair<Clock::time_point, int64_t>> revisions_;
  int64_t compacted_ = 0;
  bool warned_of_history_ = false;
  Periodic thread_{[this] { return Step(); }};
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ETCD_JANITOR_H_
