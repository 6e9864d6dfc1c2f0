#ifndef DEPCACHE_TESTS_SHOP_SESSION_H_
#define DEPCACHE_TESTS_SHOP_SESSION_H_

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <string>

#include "absl/status/status.h"
#include "depcache/v1/cache.pb.h"
#include "tests/bench/support/connection.h"
#include "tests/shop/catalog.h"

namespace depcache::shop {

// Many callers on one Pipeline stream. The server runs their operations in the
// order in which the answers are handed out, so each answer can be judged
// exactly. Not thread-safe.
class Session {
 public:
  // An error ends the run.
  using Then = std::function<absl::Status(const v1::OperationResult&)>;
  // Changes an operation on its way, to plant a fault.
  using Tamper = std::function<void(v1::Operation&)>;

  // `connection` must outlive the session.
  Session(bench::Connection& connection, Tamper tamper);

  void Send(v1::Operation operation, Then then);
  void After(Duration delay, std::function<void()> action);

  // Runs the actions that are due, and all the operations that follow.
  absl::Status Drain();

  // The operation whose answer is being handed out ran no earlier than this.
  Clock::time_point sent_at() const { return sent_at_; }
  int64_t calls() const { return calls_; }

 private:
  bench::Connection& connection_;
  const Tamper tamper_;
  std::multimap<Clock::time_point, std::function<void()>> timers_;
  std::deque<v1::Operation> unsent_;
  std::deque<Then> unanswered_;
  Clock::time_point sent_at_;
  int64_t calls_ = 0;
};

}  // namespace depcache::shop

#endif  // DEPCACHE_TESTS_SHOP_SESSION_H_
