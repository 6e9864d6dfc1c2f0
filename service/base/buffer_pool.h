#ifndef DEPCACHE_SERVICE_BASE_BUFFER_POOL_H_
#define DEPCACHE_SERVICE_BASE_BUFFER_POOL_H_

#include <algorithm>
#include <atomic>
#include <cstddef>

namespace depcache::service {

// Bounds the large buffers that all connections hold together. Thread-safe.
class BufferPool {
 public:
  explicit BufferPool(size_t limit = size_t{256} << 20) : limit_(limit) {}

  size_t limit() const { return limit_; }
  size_t available() const {
    return limit_ - std::min(limit_, used_.load(std::memory_order_relaxed));
  }

  // One holder's part of the pool, returned on destruction. Not thread-safe.
  class Claim {
   public:
    // The first `free_bytes` of a claim are not counted.
    Claim(BufferPool& pool, size_t free_bytes)
        : pool_(pool), free_bytes_(free_bytes) {}
    ~Claim() { Resize(0); }
    Claim(const Claim&) = delete;
    Claim& operator=(const Claim&) = delete;

    // False, with no change, if the pool has not that much left.
    bool Resize(size_t bytes) {
      const size_t counted = Counted(bytes);
      if (counted == counted_) return true;
      const size_t change = counted - counted_;
      const size_t used = pool_.used_ += change;
      if (used > pool_.limit_ && counted > counted_) {
        pool_.used_ -= change;
        return false;
      }
      counted_ = counted;
      return true;
    }

    // For bytes that cannot be refused. May take the pool past its limit.
    void Force(size_t bytes) {
      const size_t counted = Counted(bytes);
      if (counted == counted_) return;
      pool_.used_ += counted - counted_;
      counted_ = counted;
    }

   private:
    size_t Counted(size_t bytes) const {
      return bytes - std::min(bytes, free_bytes_);
    }

    BufferPool& pool_;
    const size_t free_bytes_;
    size_t counted_ = 0;
  };

 private:
  const size_t limit_;
  std::atomic<size_t> used_ = 0;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_BASE_BUFFER_POOL_H_
