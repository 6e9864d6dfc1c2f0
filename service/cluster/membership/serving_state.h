#ifndef DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_SERVING_STATE_H_
#define DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_SERVING_STATE_H_

#include <atomic>
#include <cstdint>
#include <memory>

#include "absl/base/thread_annotations.h"
#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "service/cluster/membership/slots.h"
#include "storage/base/shared_mutex.h"
#include "storage/cache.h"

namespace depcache::service::cluster {

// This member's place in the cluster: whether it may serve, and which slots.
//
// It serves while all of these hold:
// - it is a member, and every earlier member has seen it join, so none of them
//   still serves one of its slots;
// - it cannot have lost its seat, so no invalidation is acknowledged without it
//   and nobody else has its slots.
//
// Thread-safe.
class ServingState {
 public:
  struct Place {
    // Zero while it is no member.
    int64_t self = 0;
    std::shared_ptr<const View> view = std::make_shared<View>();
  };

  explicit ServingState(storage::Cache& cache) : cache_(cache) {}

  Place place() const;
  // UNAVAILABLE, with the reason, unless it serves.
  absl::Status CheckServing() const;

  // If it serves, runs `work`, during which it loses no slot. `work` must not
  // call this object.
  absl::Status WhileServing(
      absl::FunctionRef<absl::Status(int64_t self, const View&)> work) const;
  // The same, while no other work runs.
  absl::Status WhileServingAlone(
      absl::FunctionRef<absl::Status(int64_t self, const View&)> work);

  // Drops the items, fill tokens and leases of the slots that it gains or
  // loses.
  void SetView(View view);
  // As in storage::ExternalVersions, at a moment when no work is running.
  void UseItemVersions(storage::Version after, storage::Version last);

  // The life of one membership, in order.
  void Enter(int64_t self);
  // Nor may any client use a copy after that.
  void SetValidUntil(storage::Instant time);
  // Does nothing if that membership has ended.
  void Admit(int64_t self);
  // Drops everything, and waits until no client can be using a copy of it.
  void Exit();

 private:
  absl::Status CheckServingLocked() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  void Move(Place next) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  storage::Cache& cache_;
  std::atomic<storage::Instant> valid_until_ = storage::kLongAgo;

  mutable storage::SharedMutex mutex_;
  Place place_ ABSL_GUARDED_BY(mutex_);
  bool admitted_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_SERVING_STATE_H_
