#include "storage/base/clock.h"

#include <ctime>
#include <fstream>

namespace depcache::storage {
namespace {

class SystemClock final : public Clock {
 public:
  Instant Now() const override { return Instant(Read(CLOCK_BOOTTIME)); }

  int64_t WallMicros() const override {
    return Read(CLOCK_REALTIME) / std::chrono::microseconds(1);
  }

  std::string Origin() const override {
    std::string boot;
    std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
    return boot;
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
