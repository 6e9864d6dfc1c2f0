#include "storage/base/shared_mutex.h"

#include <thread>

namespace depcache::storage {

void SharedMutex::lock() ABSL_NO_THREAD_SAFETY_ANALYSIS {
  writers_.lock();
  writing_ = true;
  const size_t stripes = Stripe::InUse();
  for (size_t stripe = 0; stripe < stripes; ++stripe) {
    for (Spinner spinner; readers_[stripe].count != 0;) {
      if (!spinner.Spin()) std::this_thread::yield();
    }
  }
}

void SharedMutex::WaitForWriter(std::atomic<uint32_t>& count) {
  --count;
  writers_.lock();
  ++count;
  writers_.unlock();
}

}  // namespace depcache::storage
