#ifndef DEPCACHE_SERVICE_CLUSTER_INVALIDATION_RETENTION_H_
#define DEPCACHE_SERVICE_CLUSTER_INVALIDATION_RETENTION_H_

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <map>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"

namespace depcache::service::cluster {

// Which names may leave etcd, as far as this member is concerned. Thread-safe.
class Retention {
 public:
  // All names up to `revision` are on this member's disk.
  void SetDurable(int64_t revision) {
    const Lock lock(mutex_);
    durable_ = revision;
  }

  // Keeps the names after `revision` for a while, for a server that is copying
  // the earlier ones from here. Zero means what is on disk now. Returns it.
  int64_t Hold(int64_t revision) {
    const Lock lock(mutex_);
    if (revision == 0) revision = durable_;
    holds_[revision] = Clock::now() + std::chrono::seconds(30);
    return revision;
  }

  // The names up to this revision may go.
  int64_t Spare() {
    const Lock lock(mutex_);
    std::erase_if(holds_,
                  [](const auto& hold) { return hold.second < Clock::now(); });
    return holds_.empty() ? durable_
                          : std::min(durable_, holds_.begin()->first);
  }

 private:
  using Clock = std::chrono::steady_clock;

  Mutex mutex_;
  int64_t durable_ ABSL_GUARDED_BY(mutex_) = 0;
  // When each ends, by its revision.
  std::map<int64_t, Clock::time_point> holds_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_INVALIDATION_RETENTION_H_
