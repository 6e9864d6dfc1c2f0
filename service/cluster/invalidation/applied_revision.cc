#include "service/cluster/invalidation/applied_revision.h"

#include <limits>
#include <utility>
#include <vector>

namespace depcache::service::cluster {
namespace {

// A pause, and the precision of deadlines.
constexpr std::chrono::milliseconds kProgressTick{20};

}  // namespace

AppliedRevision::AppliedRevision() : thread_([this] { Run(); }) {}

AppliedRevision::~AppliedRevision() { Stop(); }

int64_t AppliedRevision::value() const {
  const Lock lock(mutex_);
  return applied_;
}

bool AppliedRevision::stopped() const {
  const Lock lock(mutex_);
  return stopped_;
}

void AppliedRevision::Advance(int64_t revision) {
  const Lock lock(mutex_);
  applied_ = std::max(applied_, revision);
  if (!waiters_.empty()) wake_.notify_one();
}

void AppliedRevision::Reset() {
  const Lock lock(mutex_);
  applied_ = 0;
}

void AppliedRevision::WhenReached(int64_t revision, Clock::duration patience,
                                  std::function<void(bool)> done) {
  bool applied = false;
  {
    const Lock lock(mutex_);
    applied = applied_ >= revision;
    if (!applied && !stopped_) {
      if (waiters_.empty()) wake_.notify_one();
      waiters_.push_back({revision, Clock::now() + patience, std::move(done)});
      return;
    }
  }
  done(applied);
}

Task<bool> AppliedRevision::Reached(int64_t revision,
                                    Clock::duration patience) {
  Gather<bool> wait;
  WhenReached(revision, patience, wait.Add());
  co_await wait.All();
  co_return wait[0];
}

Task<bool> AppliedRevision::Pause(Clock::time_point deadline) {
  co_await Reached(std::numeric_limits<int64_t>::max(), kProgressTick);
  co_return !stopped() && Clock::now() < deadline;
}

void AppliedRevision::Stop() {
  {
    const Lock lock(mutex_);
    stopped_ = true;
  }
  wake_.notify_one();
  if (thread_.joinable()) thread_.join();
}

void AppliedRevision::Run() {
  while (true) {
    std::vector<Waiter> ended;
    int64_t applied = 0;
    {
      const Lock lock(mutex_);
      const Clock::time_point now = Clock::now();
      applied = applied_;
      for (auto waiter = waiters_.begin(); waiter != waiters_.end();) {
        if (stopped_ || waiter->revision <= applied ||
            waiter->deadline <= now) {
          ended.push_back(std::move(*waiter));
          waiter = waiters_.erase(waiter);
        } else {
          ++waiter;
        }
      }
      if (ended.empty()) {
        if (stopped_) return;
        wake_.wait_for(mutex_,
                       waiters_.empty() ? 100 * kProgressTick : kProgressTick);
      }
    }
    for (const Waiter& waiter : ended) waiter.done(waiter.revision <= applied);
  }
}

}  // namespace depcache::service::cluster
