#include "storage/base/shared_mutex.h"

#include <thread>

namespace depcache::storage {
namespace {

// Critical sections last well under a microsecond, and a sleep costs several.
constexpr int kSpins = 100;

void Relax() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}

}  // namespace

void SharedMutex::LockWriters() {
  for (int i = 0; i < kSpins && writing_.load(std::memory_order_relaxed); ++i) {
    Relax();
  }
  writers_.lock();
}

void SharedMutex::lock() {
  LockWriters();
  writing_ = true;
  const size_t stripes = Stripe::InUse();
  for (size_t stripe = 0; stripe < stripes; ++stripe) {
    for (int64_t spins = 0; readers_[stripe].count != 0; ++spins) {
      if (spins < kSpins) {
        Relax();
      } else {
        std::this_thread::yield();
      }
    }
  }
}

void SharedMutex::WaitForWriter(std::atomic<uint32_t>& count) {
  --count;
  LockWriters();
  ++count;
  writers_.unlock();
}

}  // namespace depcache::storage
