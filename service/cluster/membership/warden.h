#ifndef DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_WARDEN_H_
#define DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_WARDEN_H_

#include <chrono>
#include <cstdint>
#include <map>

#include "service/cluster/etcd/control.h"
#include "service/cluster/local_member.h"
#include "service/cluster/periodic.h"

namespace depcache::service::cluster {

// Reads the control keys several times a second, and so depends on no watch.
// Every server runs one, member or not. It
// - frees the seat of a member whose lease has gone, once that member cannot be
//   serving any more;
// - abandons this server's watch if that has stopped showing what etcd holds.
class Warden {
 public:
  explicit Warden(LocalMember& local) : local_(local) {}

 private:
  using Clock = AppliedRevision::Clock;

  Periodic::Pause Step();
  // Returns when the next is due.
  Clock::time_point FreeSeats(const Control& control);
  void AuditWatch(const Control& control);

  LocalMember& local_;
  // When each seat without a lease may be freed.
  std::map<int64_t, Clock::time_point> due_;
  // What the watch had brought when it was last seen to work, and when.
  std::pair<int64_t, uint64_t> progress_;
  Clock::time_point progressed_ = Clock::now();
  Periodic thread_{[this] { return Step(); }};
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_WARDEN_H_
