#ifndef DEPCACHE_CLIENTS_CPP_SRC_NEAR_HOLD_LINE_H_
#define DEPCACHE_CLIENTS_CPP_SRC_NEAR_HOLD_LINE_H_

#include <functional>
#include <memory>
#include <string>

#include "clients/cpp/src/link.h"
#include "clients/cpp/src/near/hold_call.h"
#include "clients/cpp/src/worker.h"
#include "common/mutex.h"

namespace depcache::internal {

// The Hold calls to one address, one after another, each on a new connection.
// A call is made only when a read wants it, so a server that is no longer used
// is not called again. Thread-safe.
class HoldLine {
 public:
  // `on_refused` gets the answer of a server that grants no holds.
  HoldLine(const Dialer& dialer, std::string address, Copies& copies,
           BootClock clock,
           std::function<void(const absl::Status&)> on_refused);
  // Waits for the call to leave.
  ~HoldLine() { Stop(); }

  // The holder that reads should name. If none has time it gives null, and sees
  // to a new call without waiting for it.
  std::shared_ptr<Holder> Want() ABSL_LOCKS_EXCLUDED(mutex_);

  // Whether it has no call, and is not holding the next one back.
  bool Idle() ABSL_LOCKS_EXCLUDED(mutex_);

  // Tells the call to leave, and makes no more.
  void Stop() ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  static BackOff NewBackOff();
  // The worker's job.
  Deadline CallOnce() ABSL_LOCKS_EXCLUDED(mutex_);
  Duration PauseAfter(const HoldCall& call, const absl::Status& status);

  const Dialer& dialer_;
  const std::string address_;
  Copies& copies_;
  const BootClock clock_;
  const std::function<void(const absl::Status&)> on_refused_;

  Mutex mutex_;
  HoldCall* call_ ABSL_GUARDED_BY(mutex_) = nullptr;
  // From when a call is wanted until it is over.
  bool busy_ ABSL_GUARDED_BY(mutex_) = false;
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
  Deadline earliest_call_ ABSL_GUARDED_BY(mutex_);
  // Only the worker uses it.
  BackOff back_off_ = NewBackOff();
  Worker worker_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_NEAR_HOLD_LINE_H_
