#ifndef DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_ADMISSION_H_
#define DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_ADMISSION_H_

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "service/cluster/etcd/control.h"
#include "service/cluster/local_member.h"

namespace depcache::service::cluster {

// What a server does to be fit to take slots. `address` is its advertised one.

absl::Status CheckAddressIsFree(LocalMember& local, const std::string& address);

// Waits until this server is level with etcd, and checks that it and each
// member can reach each other. Gives the control keys that it went by.
// Requires: a Follower is running.
absl::StatusOr<Control> MeetMembers(LocalMember& local,
                                    const std::string& address, int64_t lease);

// Takes a range of item versions that no other member will ever have.
absl::Status TakeItemVersions(LocalMember& local);
// Whether it is time for the next range.
bool IsShortOfItemVersions(LocalMember& local);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_ADMISSION_H_
