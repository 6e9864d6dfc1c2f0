#include "clients/cpp/src/lease_keeper.h"

#include <algorithm>
#include <utility>

#include "clients/cpp/src/convert.h"
#include "clients/cpp/src/transport.h"

namespace depcache::internal {

LeaseKeeper::LeaseKeeper(Transport& transport)
    : transport_(transport), worker_([this] { return ExtendDue(); }) {}

void LeaseKeeper::Keep(const std::shared_ptr<Lease>& lease) {
  // A third, so that one extension may fail.
  const Deadline time = DeadlineAfter(
      std::max<Duration>(lease->length / 3, std::chrono::milliseconds(10)));
  {
    const Lock lock(mutex_);
    due_.emplace(time, lease);
  }
  worker_.WakeBy(time);
}

Deadline LeaseKeeper::ExtendDue() {
  while (true) {
    std::shared_ptr<Lease> lease;
    {
      const Lock lock(mutex_);
      if (due_.empty()) return kNever;
      const auto first = due_.begin();
      lease = first->second.lock();
      if (lease && first->first > Now()) return first->first;
      due_.erase(first);
    }
    if (!lease || lease->lost) continue;
    Extend(lease);
    Keep(lease);
  }
}

void LeaseKeeper::Extend(const std::shared_ptr<Lease>& lease) {
  v1::Operation operation;
  v1::ExtendLeaseRequest& request = *operation.mutable_extend_lease();
  request.set_key(lease->key);
  request.set_fill_token(lease->fill_token);
  Put(lease->length, request.mutable_lease());
  transport_.RunAsync(
      std::move(operation), lease->length,
      [held = std::weak_ptr(lease)](const Transport::Result& result) {
        // An older server answers with an error.
        const bool lost = result.ok() ? !result->extend_lease().extended()
                                      : !IsOutage(result.status());
        if (const auto kept = held.lock(); kept && lost) kept->lost = true;
      });
}

}  // namespace depcache::internal
