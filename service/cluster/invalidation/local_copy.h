#ifndef DEPCACHE_SERVICE_CLUSTER_INVALIDATION_LOCAL_COPY_H_
#define DEPCACHE_SERVICE_CLUSTER_INVALIDATION_LOCAL_COPY_H_

#include <atomic>

#include "absl/status/status.h"
#include "storage/cache.h"

namespace depcache::service::cluster {

// Passes changes to the cache, and waits whenever its disk is too far behind.
class LocalCopy {
 public:
  // `stopping` ends those waits, with CANCELLED.
  LocalCopy(storage::Cache& cache, const std::atomic<bool>& stopping)
      : cache_(cache), stopping_(stopping) {}

  absl::Status Submit(
      const storage::Followed& change,
      const storage::Callback<storage::Version>& done =
          [](const absl::StatusOr<storage::Version>&) {});

  bool stopping() const { return stopping_; }

 private:
  storage::Cache& cache_;
  const std::atomic<bool>& stopping_;
};

// Waits until all that has been submitted for `cache` has called back.
void AwaitLocalCopy(storage::Cache& cache);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_INVALIDATION_LOCAL_COPY_H_
