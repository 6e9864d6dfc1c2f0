#include "storage/base/clock.h"

#include <ctime>

namespace depcache::storage {
namespace {

class SystemClock final : public Clock {
 public:
  Instant Now() const override { return Instant(Read(CLOCK_BOOTTIME)); }

  int64_t WallMicros() const override {
    return Read(CLOCK_REALTIME) / std::chrono::microseconds(1);
  }

 private:
  static Duration Read(clockid_t id) {
    timespec time{};
    clock_gettime(id, &time);
    return std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec);
  }
};

}  // namespace

const Clock& Clock::System() {
  static const SystemClock* const clock = new SystemClock;
  return *clock;
}

}  // namespace depcache::storage
