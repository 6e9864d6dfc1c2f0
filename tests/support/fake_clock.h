#ifndef DEPCACHE_TESTS_SUPPORT_FAKE_CLOCK_H_
#define DEPCACHE_TESTS_SUPPORT_FAKE_CLOCK_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <string>

#include "storage/base/clock.h"

namespace depcache::test {

// Stands still until told to move.
class FakeClock final : public storage::Clock {
 public:
  storage::Instant Now() const override {
    return storage::Instant(storage::Duration(nanos_));
  }
  int64_t WallMicros() const override { return wall_nanos_ / 1000; }
  std::string Origin() const override { return std::to_string(boots_); }

  void Advance(storage::Duration by) {
    nanos_ += by.count();
    StepWall(by);
  }
  // Moves the wall clock alone, either way.
  void StepWall(storage::Duration by) { wall_nanos_ += by.count(); }

  // Starts the monotonic clock again, as a new machine would.
  void Reboot() {
    nanos_ = 1;
    ++boots_;
  }

 private:
  std::atomic<int> boots_ = 0;
  std::atomic<int64_t> nanos_ = 1'000'000'000;
  std::atomic<int64_t> wall_nanos_ = 1'800'000'000'000'000'000;
};

}  // namespace depcache::test

#endif  // DEPCACHE_TESTS_SUPPORT_FAKE_CLOCK_H_
