#include "service/cluster/membership/serving_state.h"

#include <future>
#include <numeric>
#include <utility>
#include <vector>

#include "common/mutex.h"
#include "common/status_macros.h"
#include "storage/holds/holds.h"

namespace depcache::service::cluster {

ServingState::Place ServingState::place() const {
  const storage::SharedLock lock(mutex_);
  return place_;
}

absl::Status ServingState::CheckServing() const {
  const storage::SharedLock lock(mutex_);
  return CheckServingLocked();
}

absl::Status ServingState::CheckServingLocked() const {
  if (!admitted_ || !place_.view->Has(place_.self)) {
    return absl::UnavailableError(
        "this member is not serving: it has not joined its cluster");
  }
  if (cache_.options().clock->Now() >= valid_until_.load()) {
    return absl::UnavailableError(
        "this member is not serving: it cannot renew its lease with etcd");
  }
  return absl::OkStatus();
}

absl::Status ServingState::WhileServing(
    absl::FunctionRef<absl::Status(int64_t, const View&)> work) const {
  const storage::SharedLock lock(mutex_);
  DEPCACHE_RETURN_IF_ERROR(CheckServingLocked());
  return work(place_.self, *place_.view);
}

absl::Status ServingState::WhileServingAlone(
    absl::FunctionRef<absl::Status(int64_t, const View&)> work) {
  const Lock lock(mutex_);
  DEPCACHE_RETURN_IF_ERROR(CheckServingLocked());
  return work(place_.self, *place_.view);
}

void ServingState::SetView(View view) {
  auto shared = std::make_shared<const View>(std::move(view));
  const Lock lock(mutex_);
  Move({place_.self, std::move(shared)});
}

void ServingState::UseItemVersions(storage::Version after,
                                   storage::Version last) {
  const Lock lock(mutex_);
  cache_.external().UseItemVersions(after, last);
}

void ServingState::Enter(int64_t self) {
  const Lock lock(mutex_);
  Move({self, place_.view});
}

void ServingState::SetValidUntil(storage::Instant time) {
  valid_until_ = time;
  cache_.holds().LimitTimeTo(time);
}

void ServingState::Admit(int64_t self) {
  const Lock lock(mutex_);
  if (place_.self != self) return;
  // Until now their former owners may have taken writes, which a fill token
  // must not be dated before.
  std::vector<size_t> all(kSlotCount);
  std::iota(all.begin(), all.end(), 0);
  cache_.external().DropPartitions(all);
  admitted_ = true;
}

void ServingState::Exit() {
  {
    const Lock lock(mutex_);
    admitted_ = false;
    SetValidUntil(storage::kLongAgo);
    Move({0, place_.view});
  }
  const auto recalled = std::make_shared<std::promise<void>>();
  storage::Holds& holds = cache_.holds();
  holds.Await(holds.RecallAll(),
              [recalled](const absl::Status&) { recalled->set_value(); });
  recalled->get_future().wait();
}

void ServingState::Move(Place next) {
  std::vector<size_t> moved;
  for (size_t slot = 0; slot < kSlotCount; ++slot) {
    if (place_.view->Owns(place_.self, slot) !=
        next.view->Owns(next.self, slot)) {
      moved.push_back(slot);
    }
  }
  if (!moved.empty()) cache_.external().DropPartitions(moved);
  place_ = std::move(next);
}

}  // namespace depcache::service::cluster
