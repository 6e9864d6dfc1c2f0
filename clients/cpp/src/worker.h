#ifndef DEPCACHE_CLIENTS_CPP_SRC_WORKER_H_
#define DEPCACHE_CLIENTS_CPP_SRC_WORKER_H_

#include <condition_variable>
#include <functional>
#include <thread>
#include <utility>

#include "clients/cpp/src/timing.h"
#include "common/mutex.h"

namespace depcache::internal {

// Runs one job in the background whenever it is due, on a thread that starts
// with the first WakeBy. Thread-safe.
class Worker {
 public:
  // `job` returns when to run it again, or kNever.
  explicit Worker(std::function<Deadline()> job) : job_(std::move(job)) {}
  ~Worker() { Stop(); }

  // The job will start by `time`, or after its present run. Callers may hold
  // any lock.
  void WakeBy(Deadline time) ABSL_LOCKS_EXCLUDED(mutex_);

  // Waits for a running job. Later wakes do nothing.
  void Stop() ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  void Run() ABSL_LOCKS_EXCLUDED(mutex_);
  // False once stopped.
  bool AwaitDue() ABSL_LOCKS_EXCLUDED(mutex_);

  const std::function<Deadline()> job_;
  Mutex mutex_;
  std::condition_variable_any changed_;
  Deadline due_ ABSL_GUARDED_BY(mutex_) = kNever;
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_WORKER_H_
