#ifndef DEPCACHE_SERVICE_CLUSTER_LOCAL_MEMBER_H_
#define DEPCACHE_SERVICE_CLUSTER_LOCAL_MEMBER_H_

#include <atomic>
#include <cstdint>
#include <utility>

#include "absl/status/status.h"
#include "service/cluster/coroutine.h"
#include "service/cluster/credentials.h"
#include "service/cluster/etcd/control.h"
#include "service/cluster/etcd/etcd_client.h"
#include "service/cluster/etcd/keyspace.h"
#include "service/cluster/invalidation/applied_revision.h"
#include "service/cluster/invalidation/retention.h"
#include "service/cluster/membership/serving_state.h"
#include "service/cluster/options.h"
#include "service/cluster/queues.h"
#include "service/cluster/routing/peers.h"
#include "storage/cache.h"

namespace depcache::service::cluster {

// From 1 to storage::kMaxVersion.
int64_t RandomId();

// What the parts of one member share. All of it is thread-safe.
struct LocalMember {
  LocalMember(storage::Cache& served, Options given,
              const Credentials& credentials)
      : cache(served),
        options(std::move(given)),
        etcd(options, credentials),
        peers(credentials, options.max_forwarded_bytes, queues) {}

  void Log(storage::Severity severity, std::string_view line) const {
    cache.options().log(severity, line);
  }

  absl::StatusOr<int64_t> Commit(etcd::TxnRequest txn) {
    return CommitNumbered(etcd, keys, std::move(txn));
  }
  absl::StatusOr<Control> ReadControl() { return Control::Read(etcd, keys); }

  // In format 1, a member of the first release could still join.
  bool HasRemoteEdges() const {
    return format >= 2 &&
           serving.place().view->EveryMemberHas(Feature::kRemoteEdges);
  }
  absl::Status CheckMayDepend(std::string_view key,
                              std::string_view dependency) const {
    return HasRemoteEdges() ? absl::OkStatus() : CheckSameSlot(key, dependency);
  }

  // Long enough for a dead member to lose its seat, even across an election.
  AppliedRevision::Clock::time_point DeadlineForAll() const {
    return AppliedRevision::Clock::now() + 3 * options.lease +
           std::chrono::seconds(2);
  }

  storage::Cache& cache;
  const Options options;
  const Keyspace keys{options.name};
  Queues queues;
  EtcdClient etcd;
  ServingState serving{cache};
  AppliedRevision applied;
  // Tells this process from any other that has or had its address.
  const int64_t process = RandomId();
  // See Keyspace.
  std::atomic<int> format = 1;
  std::atomic<storage::Version> base = 0;
  // A revision that every member is known to have applied.
  std::atomic<int64_t> confirmed = 0;
  // Of the latest invalidation that this member has begun to apply.
  std::atomic<int64_t> last_invalidation = 0;
  std::atomic<bool> caught_up_once = false;
  // How many names this process has applied.
  std::atomic<int64_t> names_applied = 0;
  // How often the Warden has abandoned the watch since anything was applied.
  std::atomic<int> futile_repairs = 0;
  Retention retention;
  // Last, since its callbacks use the rest.
  Peers peers;
};

// Ends well once this member, and every member that joined before `revision`,
// has applied that revision or has left. A member that joins later applies it
// before it serves. Fails at `deadline`, or if this member's membership as
// `self` ends.
Task<absl::Status> AwaitAllMembers(LocalMember& local, int64_t self,
                                   int64_t revision,
                                   AppliedRevision::Clock::time_point deadline);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_LOCAL_MEMBER_H_
