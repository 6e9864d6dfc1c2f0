#ifndef DEPCACHE_STORAGE_BASE_SHARED_MUTEX_H_
#define DEPCACHE_STORAGE_BASE_SHARED_MUTEX_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"

namespace depcache::storage {

// Spreads threads over cache lines of their own.
class Stripe {
 public:
  static constexpr size_t kCount = 16;

  static size_t OfThisThread() {
    thread_local size_t stripe = kCount;
    if (stripe == kCount) [[unlikely]] {
      stripe = threads_++ % kCount;
    }
    return stripe;
  }
  // No thread has a stripe at or above this.
  static size_t InUse() { return std::min(threads_.load(), kCount); }

 private:
  static inline std::atomic<size_t> threads_ = 0;
};

// A count that many threads raise without sharing a cache line.
class StripedCount {
 public:
  void Add(int64_t amount) {
    if (amount == 0) return;
    parts_[Stripe::OfThisThread()].value.fetch_add(amount,
                                                   std::memory_order_relaxed);
  }
  int64_t Sum() const {
    int64_t sum = 0;
    for (const Part& part : parts_) sum += part.value;
    return sum;
  }

 private:
  struct alignas(64) Part {
    std::atomic<int64_t> value = 0;
  };
  std::array<Part, Stripe::kCount> parts_;
};

// A reader-writer lock whose readers write only to their own stripe, so reads
// of one hot key scale across cores. A waiting writer holds off new readers:
// a thread must not take it twice while another may want to write.
class ABSL_LOCKABLE SharedMutex {
 public:
  void lock() ABSL_EXCLUSIVE_LOCK_FUNCTION();
  // Not analysed, like lock(): `writers_` is held from one call to the other.
  void unlock() ABSL_UNLOCK_FUNCTION() ABSL_NO_THREAD_SAFETY_ANALYSIS {
    writing_.store(false, std::memory_order_release);
    writers_.unlock();
  }

  void lock_shared() ABSL_SHARED_LOCK_FUNCTION() {
    std::atomic<uint32_t>& count = readers_[Stripe::OfThisThread()].count;
    ++count;
    if (writing_) [[unlikely]] {
      WaitForWriter(count);
    }
  }
  void unlock_shared() ABSL_UNLOCK_FUNCTION() {
    readers_[Stripe::OfThisThread()].count.fetch_sub(1,
                                                     std::memory_order_release);
  }

  // Tells the analysis, which does not follow a lock into a lambda.
  void AssertReaderHeld() const ABSL_ASSERT_SHARED_LOCK() {}

 private:
  struct alignas(64) Readers {
    std::atomic<uint32_t> count = 0;
  };

  void WaitForWriter(std::atomic<uint32_t>& count);

  Mutex writers_;
  std::atomic<bool> writing_ = false;
  std::array<Readers, Stripe::kCount> readers_;
};

class ABSL_SCOPED_LOCKABLE SharedLock {
 public:
  explicit SharedLock(SharedMutex& mutex) ABSL_SHARED_LOCK_FUNCTION(mutex)
      : mutex_(mutex) {
    mutex_.lock_shared();
  }
  ~SharedLock() ABSL_UNLOCK_FUNCTION() { mutex_.unlock_shared(); }
  SharedLock(const SharedLock&) = delete;
  SharedLock& operator=(const SharedLock&) = delete;

 private:
  SharedMutex& mutex_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_SHARED_MUTEX_H_
