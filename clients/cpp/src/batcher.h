#ifndef DEPCACHE_CLIENTS_CPP_SRC_BATCHER_H_
#define DEPCACHE_CLIENTS_CPP_SRC_BATCHER_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <span>
#include <thread>
#include <vector>

#include "absl/status/status.h"
#include "clients/cpp/src/route.h"
#include "common/mutex.h"
#include "depcache/v1/cache.grpc.pb.h"
#include "grpcpp/alarm.h"
#include "grpcpp/completion_queue.h"

namespace depcache::internal {

// One operation on its way through the Batcher, which has the use of it from
// Submit until Done.
struct Call {
  // Runs once, on the batcher's thread, with no lock held.
  virtual void Done() = 0;

  v1::Operation operation;
  // The size of `operation`.
  size_t bytes = 0;
  Deadline deadline;
  // The shortcut to take while it is up, or null.
  std::shared_ptr<Route> shortcut;
  // How often it may be sent again after a stream or a link failed under it.
  int repeats = 0;
  // Whether it waits to be sent even during an outage.
  bool persistent = false;
  // Whether it must have a message to itself.
  bool alone = false;
  // Whether it needs no server, and only its Done is wanted.
  bool answered = false;

  // How often it has been sent again.
  int repeated = 0;
  absl::Status status;
  v1::OperationResult result;

 protected:
  ~Call() = default;
};

// Sends calls over a Pipeline stream for each route. Thread-safe.
//
// A stream carries one message at a time. A call that finds it idle is written
// by its own thread; those that arrive meanwhile form the next message. So
// batches grow with the load, and nothing waits for a timer.
//
// One thread reads responses, enforces deadlines and ends every call. A blocked
// caller therefore keeps its Call on the stack and is woken exactly once.
class Batcher {
 public:
  static constexpr size_t kMaxOperations = 1024;
  static constexpr size_t kMaxBytes = size_t{1} << 20;

  // `on_hint` gets each response's slots_revision, under the batcher's lock.
  Batcher(std::shared_ptr<Route> entry, std::function<void(int64_t)> on_hint);
  ~Batcher();

  // Ends the remaining calls with CANCELLED. Only their Done may still Submit.
  void Close() ABSL_LOCKS_EXCLUDED(mutex_);

  // Calls that come together share a message.
  void Submit(std::span<Call* const> calls) ABSL_LOCKS_EXCLUDED(mutex_);

  // Must follow each probe of a route, and its Close.
  void OnRouteChanged() ABSL_LOCKS_EXCLUDED(mutex_);

  // Whether this is the thread of a Batcher, which must not wait for one.
  static bool OnBatcherThread();

 private:
  struct Stream;
  struct Event;

  // The calls that wait for one route.
  struct Lane {
    std::shared_ptr<Route> route;
    std::deque<Call*> queue{};
    // The stream that takes new messages. Any others are on their way out.
    Stream* current = nullptr;
    int streams = 0;
  };

  void Run() ABSL_LOCKS_EXCLUDED(mutex_);
  void Handle(const Event& event, bool ok)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void OnResponse(Stream& stream) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void OnFinished(Stream& stream) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void OnAlarm() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // These two end what is overdue, and tell when to look again.
  Deadline Review(Stream& stream, Deadline now)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Deadline Review(Lane& lane, Deadline now)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Lane& LaneOf(const Call& call) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Queues a call that has been sent, if it may be sent again.
  bool Repeat(Call& call, Lane& lane) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Opens streams and writes messages, where either is due.
  void Pump() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Pump(Lane& lane) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Open(Lane& lane, LinkPtr link) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Write(Stream& stream) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Overdue() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void WakeBy(Deadline time) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void End(Call& call, absl::Status status);

  const std::function<void(int64_t)> on_hint_;
  grpc::CompletionQueue events_;
  // Calls whose Done is due. Only the batcher's thread uses it.
  std::vector<Call*> ended_;

  Mutex mutex_;
  // The entry's is the last, so that it is pumped after those that feed it.
  std::list<Lane> lanes_ ABSL_GUARDED_BY(mutex_);
  std::list<Stream> streams_ ABSL_GUARDED_BY(mutex_);
  // Calls that were answered when they came, or refused for an outage.
  std::vector<Call*> unsent_ ABSL_GUARDED_BY(mutex_);
  v1::PipelineRequest request_ ABSL_GUARDED_BY(mutex_);
  grpc::Alarm alarm_ ABSL_GUARDED_BY(mutex_);
  std::optional<Deadline> alarm_time_ ABSL_GUARDED_BY(mutex_);
  // While callers are being woken, their next calls gather for one message.
  bool delivering_ ABSL_GUARDED_BY(mutex_) = false;
  bool closing_ ABSL_GUARDED_BY(mutex_) = false;
  // Started by the first call.
  std::thread thread_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_BATCHER_H_
