#include "service/cluster/invalidation/local_copy.h"

#include <chrono>
#include <future>
#include <memory>
#include <thread>

namespace depcache::service::cluster {

absl::Status LocalCopy::Submit(
    const storage::Followed& change,
    const storage::Callback<storage::Version>& done) {
  while (!stopping_) {
    if (cache_.external().Follow(change, done).ok()) return absl::OkStatus();
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return absl::CancelledError("stopping");
}

void AwaitLocalCopy(storage::Cache& cache) {
  const std::atomic<bool> never = false;
  const auto drained = std::make_shared<std::promise<void>>();
  LocalCopy(cache, never)
      .Submit({},
              [drained](const absl::StatusOr<storage::Version>&) {
                drained->set_value();
              })
      .IgnoreError();
  drained->get_future().wait();
}

}  // namespace depcache::service::cluster
