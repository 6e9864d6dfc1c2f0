#ifndef DEPCACHE_TESTS_HISTORY_TICKER_H_
#define DEPCACHE_TESTS_HISTORY_TICKER_H_

#include <algorithm>
#include <atomic>
#include <chrono>

#include "tests/history/call.h"

namespace depcache::history {

// Gives the clients of one history their times and their items. Thread-safe.
class Ticker {
 public:
  // Later than every time given before.
  Time Now() {
    const Time now =
        Duration(std::chrono::steady_clock::now() - began_).count();
    Time last = last_;
    while (!last_.compare_exchange_weak(last, std::max(now, last + 1))) {
    }
    return std::max(now, last + 1);
  }

  // The time at which CLOCK_MONOTONIC, in any process, showed `reading`.
  Time At(Duration reading) const {
    return (reading - began_.time_since_epoch()).count();
  }

  ItemId NewItem() { return ++items_; }

 private:
  const std::chrono::steady_clock::time_point began_ =
      std::chrono::steady_clock::now();
  std::atomic<Time> last_ = 0;
  std::atomic<ItemId> items_ = 0;
};

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_TICKER_H_
