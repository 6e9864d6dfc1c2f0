#ifndef DEPCACHE_CLIENTS_CLI_UI_MONITOR_H_
#define DEPCACHE_CLIENTS_CLI_UI_MONITOR_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <thread>

#include "absl/base/thread_annotations.h"
#include "clients/cli/arguments.h"
#include "clients/cli/interrupt.h"
#include "clients/cli/output.h"
#include "common/mutex.h"

namespace depcache::cli {

// The latest entries of a series. Thread-safe.
class Journal {
 public:
  explicit Journal(size_t capacity) : capacity_(capacity) {}

  // Gives the object a "number", counted from 1, and a "time" in milliseconds.
  void Add(Json entry);
  // An array of those that are still kept, oldest first.
  Json After(int64_t number) const;

 private:
  const size_t capacity_;
  mutable Mutex mutex_;
  std::deque<Json> entries_ ABSL_GUARDED_BY(mutex_);
  int64_t last_number_ ABSL_GUARDED_BY(mutex_) = 0;
};

// Follows the server until the process is interrupted. So the charts cost the
// server the same however many pages are open, and a page that was hidden or
// reloaded has no gap.
class Monitor {
 public:
  Monitor(Client& client, const Arguments& args);
  ~Monitor() { Interrupt(); }

  // One a second, with "stats" or an "error".
  const Journal& samples() const { return samples_; }
  // Invalidations, and notes on the watch, whose "kind" is "begun", "missed",
  // or "failed" with an "error".
  const Journal& events() const { return events_; }

 private:
  void FollowStats();
  void FollowInvalidations();
  absl::Status RunOneWatch(bool& failing);

  Client& client_;
  const Arguments& args_;
  // Enough for the page's five minutes.
  Journal samples_{310};
  Journal events_{500};
  std::jthread stats_thread_;
  std::jthread watch_thread_;
};

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_UI_MONITOR_H_
