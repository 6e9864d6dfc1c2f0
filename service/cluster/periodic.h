#ifndef DEPCACHE_SERVICE_CLUSTER_PERIODIC_H_
#define DEPCACHE_SERVICE_CLUSTER_PERIODIC_H_

#include <algorithm>
#include <chrono>
#include <functional>
#include <future>
#include <thread>
#include <utility>

namespace depcache::service::cluster {

// Sleeps for `length`. False, and sooner, if `stop` holds or comes to hold.
inline bool Rest(std::chrono::steady_clock::duration length,
                 const std::function<bool()>& stop) {
  constexpr std::chrono::milliseconds kLookEvery{20};
  const auto until = std::chrono::steady_clock::now() + length;
  while (!stop()) {
    const auto now = std::chrono::steady_clock::now();
    if (now >= until) return true;
    std::this_thread::sleep_until(std::min(until, now + kLookEvery));
  }
  return false;
}

// A thread that runs `step` again and again, and rests for as long as each run
// asks. Its destructor waits for the run that is under way.
class Periodic {
 public:
  using Pause = std::chrono::steady_clock::duration;

  explicit Periodic(std::function<Pause()> step)
      : thread_([step = std::move(step), stopped = stop_.get_future()] {
          while (stopped.wait_for(step()) == std::future_status::timeout) {
          }
        }) {}
  ~Periodic() {
    stop_.set_value();
    thread_.join();
  }

 private:
  std::promise<void> stop_;
  std::thread thread_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_PERIODIC_H_
