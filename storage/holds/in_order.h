#ifndef DEPCACHE_STORAGE_HOLDS_IN_ORDER_H_
#define DEPCACHE_STORAGE_HOLDS_IN_ORDER_H_

#include <deque>
#include <functional>
#include <utility>

#include "common/mutex.h"

namespace depcache::storage {

// Runs tasks one at a time, in the order in which their turns were taken,
// whichever is ready first. Thread-safe.
class InOrder {
 public:
  using Turn = std::function<void()>;

  // Run must follow.
  Turn& TakeTurn() {
    const Lock lock(mutex_);
    return turns_.emplace_back();
  }

  // `task` runs under no lock: now, or on the thread that ends the turn before.
  void Run(Turn& turn, std::function<void()> task) {
    {
      const Lock lock(mutex_);
      turn = std::move(task);
      if (std::exchange(running_, true)) return;
    }
    while (const Turn next = TakeNext()) next();
  }

 private:
  Turn TakeNext() {
    const Lock lock(mutex_);
    running_ = !turns_.empty() && turns_.front() != nullptr;
    if (!running_) return nullptr;
    Turn next = std::move(turns_.front());
    turns_.pop_front();
    return next;
  }

  Mutex mutex_;
  std::deque<Turn> turns_ ABSL_GUARDED_BY(mutex_);
  bool running_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_HOLDS_IN_ORDER_H_
