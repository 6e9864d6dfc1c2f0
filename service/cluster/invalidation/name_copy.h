#ifndef DEPCACHE_SERVICE_CLUSTER_INVALIDATION_NAME_COPY_H_
#define DEPCACHE_SERVICE_CLUSTER_INVALIDATION_NAME_COPY_H_

#include <cstdint>

#include "absl/status/statusor.h"
#include "service/cluster/invalidation/local_copy.h"
#include "service/cluster/local_member.h"

namespace depcache::service::cluster {

// Both ends of copying the names that have left etcd from a member's disk.

// Copies the names whose versions are above `above` from the first of `members`
// that gives them all. Returns a revision that the local copy is then as new
// as. Some names may be newer, so etcd's history must be applied from there.
absl::StatusOr<int64_t> CopyNamesFromMember(LocalMember& local, LocalCopy& copy,
                                            const std::vector<Member>& members,
                                            storage::Version above);

// Waits for the disk.
absl::StatusOr<peer::CopyNamesResponse> ReadNamePage(
    LocalMember& local, const peer::CopyNamesRequest& request);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_INVALIDATION_NAME_COPY_H_
