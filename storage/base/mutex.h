#ifndef DEPCACHE_STORAGE_BASE_MUTEX_H_
#define DEPCACHE_STORAGE_BASE_MUTEX_H_

#include <mutex>

#include "absl/base/thread_annotations.h"

namespace depcache::storage {

// std::mutex with clang's lock annotations. Unlike a distribution's build of
// absl::Mutex, ThreadSanitizer can see it. Waits use
// std::condition_variable_any.
class ABSL_LOCKABLE Mutex {
 public:
  void lock() ABSL_EXCLUSIVE_LOCK_FUNCTION() { mutex_.lock(); }
  void unlock() ABSL_UNLOCK_FUNCTION() { mutex_.unlock(); }

 private:
  std::mutex mutex_;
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

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_MUTEX_H_
