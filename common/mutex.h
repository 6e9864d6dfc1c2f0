#ifndef DEPCACHE_COMMON_MUTEX_H_
#define DEPCACHE_COMMON_MUTEX_H_

#include <atomic>
#include <mutex>

#include "absl/base/thread_annotations.h"
#include "common/spinner.h"

namespace depcache {

// std::mutex with clang's lock annotations. Unlike a distribution's build of
// absl::Mutex, ThreadSanitizer can see it. Waits use
// std::condition_variable_any.
class ABSL_LOCKABLE Mutex {
 public:
  void lock() ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    for (Spinner spinner; !TryLock();) {
      if (spinner.Spin()) continue;
      mutex_.lock();
      break;
    }
    held_.store(true, std::memory_order_relaxed);
  }
  void unlock() ABSL_UNLOCK_FUNCTION() {
    held_.store(false, std::memory_order_relaxed);
    mutex_.unlock();
  }

 private:
  bool TryLock() {
    return !held_.load(std::memory_order_relaxed) && mutex_.try_lock();
  }

  std::mutex mutex_;
  // A hint, so that spinning does not write to the holder's cache line.
  std::atomic<bool> held_ = false;
};

// Holds a Mutex, or a SharedMutex exclusively, for a scope.
template <typename M>
class ABSL_SCOPED_LOCKABLE Lock {
 public:
  explicit Lock(M& mutex) ABSL_EXCLUSIVE_LOCK_FUNCTION(mutex) : mutex_(mutex) {
    mutex_.lock();
  }
  ~Lock() ABSL_UNLOCK_FUNCTION() { mutex_.unlock(); }
  Lock(const Lock&) = delete;
  Lock& operator=(const Lock&) = delete;

 private:
  M& mutex_;
};

}  // namespace depcache

#endif  // DEPCACHE_COMMON_MUTEX_H_
