#ifndef DEPCACHE_CLIENTS_CPP_SRC_MUTEX_H_
#define DEPCACHE_CLIENTS_CPP_SRC_MUTEX_H_

#include <mutex>

#include "absl/base/thread_annotations.h"

namespace depcache::internal {

// std::mutex with clang's lock annotations. Unlike a distribution's build of
// absl::Mutex, ThreadSanitizer can see it.
class ABSL_LOCKABLE Mutex {
 private:
  friend class Lock;
  std::mutex mutex_;
};

class ABSL_SCOPED_LOCKABLE Lock {
 public:
  explicit Lock(Mutex& mutex) ABSL_EXCLUSIVE_LOCK_FUNCTION(mutex)
      : guard_(mutex.mutex_) {}
  ~Lock() ABSL_UNLOCK_FUNCTION() {}

 private:
  const std::lock_guard<std::mutex> guard_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_MUTEX_H_
