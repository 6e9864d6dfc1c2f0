#include "service/cluster/standing.h"

#include <utility>
#include <vector>

#include "storage/base/mutex.h"
#include "storage/base/status_macros.h"

namespace depcache::service::cluster {

Standing::Place Standing::place() const {
  const storage::SharedLock lock(mutex_);
  return place_;
}

absl::Status Standing::CheckServing() const {
  const storage::SharedLock lock(mutex_);
  return CheckServingLocked();
}

absl::Status Standing::CheckServingLocked() const {
  if (!admitted_ || !place_.view->Has(place_.self)) {
    return absl::UnavailableError(
        "this node is not serving: it has not joined its cluster");
  }
  if (cache_.options().clock->Now() >= valid_until_.load()) {
    return absl::UnavailableError(
        "this node is not serving: it cannot renew its lease with etcd");
  }
  return absl::OkStatus();
}

absl::Status Standing::WhileServing(
    absl::FunctionRef<absl::Status(int64_t, const View&)> work) const {
  const storage::SharedLock lock(mutex_);
  DEPCACHE_RETURN_IF_ERROR(CheckServingLocked());
  return work(place_.self, *place_.view);
}

void Standing::SetView(View view) {
  auto shared = std::make_shared<const View>(std::move(view));
  const storage::Lock lock(mutex_);
  Move({place_.self, std::move(shared)});
}

void Standing::Enter(int64_t self) {
  const storage::Lock lock(mutex_);
  Move({self, place_.view});
}

void Standing::Admit(int64_t self) {
  const storage::Lock lock(mutex_);
  if (place_.self == self) admitted_ = true;
}

void Standing::Exit() {
  const storage::Lock lock(mutex_);
  admitted_ = false;
  valid_until_ = storage::kLongAgo;
  Move({0, place_.view});
}

void Standing::Move(Place next) {
  std::vector<size_t> lost;
  for (size_t slot = 0; slot < kSlotCount; ++slot) {
    if (place_.view->Owns(place_.self, slot) &&
        !next.view->Owns(next.self, slot)) {
      lost.push_back(slot);
    }
  }
  if (!lost.empty()) cache_.DropPartitions(lost);
  place_ = std::move(next);
}

}  // namespace depcache::service::cluster
