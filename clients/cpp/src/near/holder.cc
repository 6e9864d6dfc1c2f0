#include "clients/cpp/src/near/holder.h"

#include <algorithm>
#include <chrono>
#include <ctime>

#include "clients/cpp/src/convert.h"

namespace depcache::internal {

BootTime BootNow() {
  timespec now{};
  clock_gettime(CLOCK_BOOTTIME, &now);
  return std::chrono::seconds(now.tv_sec) + Duration(now.tv_nsec);
}

BootTime EndOfGrant(BootTime sent, const google::protobuf::Duration& time) {
  // The last tenth allows for clocks that run at different rates.
  return sent + ToDuration(time) / 10 * 9;
}

void Holder::End() {
  usable_until_ = BootTime::min();
  const Lock lock(mutex_);
  ended_ = true;
}

void Holder::Release(uint64_t hold) {
  const Lock lock(mutex_);
  if (ended_) return;
  releases_.push_back(hold);
  if (releases_.size() == kManyReleases) on_many_releases_();
}

bool Holder::HasManyReleases() {
  const Lock lock(mutex_);
  return releases_.size() >= kManyReleases;
}

void Holder::TakeReleases(v1::HoldRequest& request) {
  const Lock lock(mutex_);
  const auto first = releases_.end() - std::min(releases_.size(), kMaxListed);
  request.mutable_release()->Add(first, releases_.end());
  releases_.erase(first, releases_.end());
}

void Holder::NoteUsed(uint64_t hold, uint32_t& listed_in) {
  const uint32_t round = round_.load(std::memory_order_relaxed);
  if (std::exchange(listed_in, round) == round) return;
  const Lock lock(mutex_);
  // The hottest copies are likely to be among the first that are read.
  if (used_.size() < kMaxListed) used_.push_back(hold);
}

void Holder::TakeUsed(v1::HoldRequest& request) {
  const Lock lock(mutex_);
  request.mutable_used()->Add(used_.begin(), used_.end());
  used_.clear();
  ++round_;
}

}  // namespace depcache::internal
