#ifndef DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_MEMBERSHIP_H_
#define DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_MEMBERSHIP_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "service/cluster/etcd/janitor.h"
#include "service/cluster/local_member.h"
#include "service/cluster/membership/warden.h"
#include "service/cluster/periodic.h"
#include "service/cluster/warner.h"

namespace depcache::service::cluster {

// Keeps this server a member: joins, renews its lease, and joins anew, with no
// items, whenever the membership is lost. It runs on threads of its own.
class Membership {
 public:
  // `on_serving` hears of each change, from one of those threads.
  Membership(LocalMember& local, std::string address,
             std::function<void(bool)> on_serving);
  // Stops serving and then gives up its seat, so the slots move on at once.
  ~Membership();

 private:
  Periodic::Pause Attempt();
  Periodic::Pause WatchHealth();
  void CheckEtcdRelease();
  // One attempt to join and the membership that follows, whose end the result
  // explains.
  absl::Status Live();
  absl::Status Join(int64_t lease);
  absl::Status Hold(int64_t lease, const std::function<bool()>& ended);
  // NOT_FOUND if the membership is gone.
  absl::Status Renew(int64_t lease);
  // How long one renewal lets it serve.
  std::chrono::milliseconds ServesFor() const;

  LocalMember& local_;
  const std::string address_;
  const std::function<void(bool)> on_serving_;
  std::atomic<bool> stopping_ = false;

  // These belong to `attempts_`.
  // etcd's term and the member that showed it, as of the last linearizable
  // read.
  std::pair<uint64_t, size_t> term_;
  // The cluster that gave it its range of item versions.
  int64_t range_from_ = 0;
  bool release_checked_ = false;
  int failed_attempts_ = 0;
  Warner warner_{local_.cache.options().log};
  // Belongs to `health_`.
  bool serving_ = false;

  Warden warden_{local_};
  Janitor janitor_{local_};
  Periodic health_{[this] { return WatchHealth(); }};
  // Last, so that it ends first.
  Periodic attempts_{[this] { return Attempt(); }};
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_MEMBERSHIP_H_
