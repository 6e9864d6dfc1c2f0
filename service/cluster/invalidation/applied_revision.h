#ifndef DEPCACHE_SERVICE_CLUSTER_INVALIDATION_APPLIED_REVISION_H_
#define DEPCACHE_SERVICE_CLUSTER_INVALIDATION_APPLIED_REVISION_H_

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <list>
#include <thread>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "service/cluster/coroutine.h"

namespace depcache::service::cluster {

// How far this member has applied etcd's history, and those who wait for more.
// Its thread is also the cluster's timer. Thread-safe.
class AppliedRevision {
 public:
  using Clock = std::chrono::steady_clock;

  AppliedRevision();
  ~AppliedRevision();

  int64_t value() const;
  void Advance(int64_t revision);
  // For when etcd's history has been replaced.
  void Reset();

  // Tells `done` whether `revision` was applied within `patience`.
  void WhenReached(int64_t revision, Clock::duration patience,
                   std::function<void(bool)> done);
  Task<bool> Reached(int64_t revision, Clock::duration patience);
  // A short pause before trying again. False if `deadline` has passed.
  Task<bool> Pause(Clock::time_point deadline);

  // Ends every wait, now and later.
  void Stop();

 private:
  struct Waiter {
    int64_t revision;
    Clock::time_point deadline;
    std::function<void(bool)> done;
  };

  void Run();
  bool stopped() const;

  mutable Mutex mutex_;
  std::condition_variable_any wake_;
  int64_t applied_ ABSL_GUARDED_BY(mutex_) = 0;
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
  std::list<Waiter> waiters_ ABSL_GUARDED_BY(mutex_);
  std::thread thread_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_INVALIDATION_APPLIED_REVISION_H_
