#ifndef DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_MEMBERSHIP_H_
#define DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_MEMBERSHIP_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <functional>
#include <string>
#include <thread>
#include <utility>

#include "absl/status/status.h"
#include "service/cluster/local_member.h"

namespace depcache::service::cluster {

// Keeps this member a member: joins, renews its lease, and joins anew, with no
// items, whenever the membership is lost. It runs on threads of its own.
class Membership {
 public:
  // `on_serving` hears of each change, from one of those threads.
  Membership(LocalMember& local, std::string address,
             std::function<void(bool)> on_serving);
  // Stops serving and then gives up the lease, so the slots move on at once.
  ~Membership();

 private:
  using Clock = AppliedRevision::Clock;

  void Run();
  void WatchHealth();
  // One membership, from joining to its end, which the result explains.
  absl::Status Live();
  absl::Status Hold(int64_t lease, const std::atomic<bool>& ended);
  // NOT_FOUND if the membership is gone.
  absl::Status Renew(int64_t lease);
  void CompactHistory(int64_t lease);
  void Warn(const std::string& line);
  // False if it is time to stop.
  bool Rest(Clock::duration length, const std::atomic<bool>& ended) const;

  LocalMember& local_;
  const std::string address_;
  const std::function<void(bool)> on_serving_;
  std::atomic<bool> stopping_ = false;

  // These belong to `thread_`.
  // etcd's term and the member that showed it, as of the last linearizable
  // read.
  std::pair<uint64_t, size_t> term_;
  std::deque<std::pair<Clock::time_point, int64_t>> revisions_;
  int64_t compacted_ = 0;
  Clock::time_point next_warning_;

  std::thread thread_;
  std::thread health_thread_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_MEMBERSHIP_H_
