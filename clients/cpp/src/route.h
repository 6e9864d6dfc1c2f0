#ifndef DEPCACHE_CLIENTS_CPP_SRC_ROUTE_H_
#define DEPCACHE_CLIENTS_CPP_SRC_ROUTE_H_

#include <atomic>
#include <condition_variable>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "clients/cpp/src/link.h"
#include "clients/cpp/src/probe.h"
#include "clients/cpp/src/worker.h"
#include "common/mutex.h"

namespace depcache::internal {

// A way to the cache: some addresses, the link in use, and whether it works.
// Thread-safe.
//
// A call that fails or is slow only raises a doubt, and one probe in the
// background settles it. The probe asks on the link in use, and then on a new
// link to each address. So a slow call changes nothing, a dropped connection or
// a dead member is replaced, and an outage is waited out, all in one way.
class Route {
 public:
  enum class State {
    kUp,
    // In doubt. Calls wait.
    kProbing,
    // In doubt for most of a timeout. New calls fail, and old ones wait on.
    kSilent,
    // Every address has refused. All calls fail.
    kAbsent,
  };

  struct View {
    State state;
    LinkPtr link;
    // What a call fails with, in the last two states.
    absl::Status error;
  };

  struct Options {
    std::vector<std::string> addresses;
    // The client's.
    Duration timeout;
    // Where calls go while this route is not up. That makes this one a
    // shortcut, as to one member of a cluster.
    Route* fallback = nullptr;
    // Has the use of a link that answers before any call does. `troubled` is
    // false if the doubt proved groundless. An error keeps a shortcut down, and
    // any other route unless the link is sound.
    std::function<absl::Status(Route&, const LinkPtr&, bool troubled)> admit;
    // Runs after each probe, with no lock held.
    std::function<void()> on_probed;
  };

  // `dialer` and the fallback must last until Close.
  Route(const Dialer& dialer, Options options);
  ~Route() { Close(); }

  // Ends the probe and all waits. The route is absent from then on.
  void Close() ABSL_LOCKS_EXCLUDED(mutex_);

  int addresses() const { return static_cast<int>(options_.addresses.size()); }
  bool shortcut() const { return options_.fallback != nullptr; }
  bool closed() const { return closed_; }
  bool up() const { return up_; }
  // How long a call may go unanswered before it raises a doubt.
  Duration patience() const { return patience_; }

  // Up, at a server that said that it serves.
  bool Healthy() ABSL_LOCKS_EXCLUDED(mutex_);
  // Silent or absent.
  bool Down() ABSL_LOCKS_EXCLUDED(mutex_);
  View Look() ABSL_LOCKS_EXCLUDED(mutex_);
  // The same, but has the probe connect a link that is not connected. Waiting
  // for that, and not in gRPC, a call is known to be unsent.
  View Connect() ABSL_LOCKS_EXCLUDED(mutex_);
  // Waits for a connected link. If `persistent`, it does so in any state.
  absl::StatusOr<LinkPtr> Await(Deadline deadline, bool persistent)
      ABSL_LOCKS_EXCLUDED(mutex_);

  // Makes one unary call, and raises the doubts that it gives cause for. If
  // `repeatable`, it ends UNAVAILABLE as soon as `link` is replaced.
  absl::Status Send(const LinkPtr& link, const Request& request,
                    Deadline deadline, bool repeatable = false)
      ABSL_LOCKS_EXCLUDED(mutex_);

  // Does nothing if `link` has been replaced, or is in doubt already.
  void Doubt(const LinkPtr& link) ABSL_LOCKS_EXCLUDED(mutex_);
  // Holds calls back until `admit` has run again, as after trouble.
  void Readmit() ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  View LookLocked() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  View ConnectLocked() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void BeginProbing() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // The worker's job.
  Deadline ProbeOnce() ABSL_LOCKS_EXCLUDED(mutex_);
  absl::Status Admit(const Finding& finding) ABSL_LOCKS_EXCLUDED(mutex_);
  Deadline Settle(const absl::Status& outcome) ABSL_LOCKS_EXCLUDED(mutex_);
  BackOff NewBackOff() const;

  const Dialer& dialer_;
  const Options options_;
  const Duration patience_;

  Mutex mutex_;
  std::condition_variable_any settled_;
  // Both change only under the lock.
  std::atomic<bool> up_ = true;
  std::atomic<bool> closed_ = false;
  LinkPtr link_ ABSL_GUARDED_BY(mutex_);
  bool serving_ ABSL_GUARDED_BY(mutex_) = true;
  bool readmit_ ABSL_GUARDED_BY(mutex_) = false;
  Deadline silent_from_ ABSL_GUARDED_BY(mutex_);
  // Why it is absent, or OK.
  absl::Status refusal_ ABSL_GUARDED_BY(mutex_);

  // Only the worker uses these.
  int failed_probes_ = 0;
  BackOff back_off_;
  // Until then, a server that answers but does not serve is good enough.
  Deadline make_do_until_;
  Worker worker_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_ROUTE_H_
