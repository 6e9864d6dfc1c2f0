#ifndef DEPCACHE_CLIENTS_CPP_SRC_BATCHER_H_
#define DEPCACHE_CLIENTS_CPP_SRC_BATCHER_H_

#include <cstddef>
#include <deque>
#include <list>
#include <memory>
#include <optional>
#include <thread>
#include <vector>

#include "absl/status/status.h"
#include "clients/cpp/src/connection.h"
#include "common/mutex.h"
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
  // How often it may be sent again after a stream broke under it.
  int repeats = 0;
  // How many more addresses it may wait for after one that cannot be reached.
  int detours = 0;
  // Whether it must have a message to itself.
  bool alone = false;

  absl::Status status;
  v1::OperationResult result;

 protected:
  ~Call() = default;
};

// Sends calls over a Pipeline stream. Thread-safe.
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

  // After `patience` without an answer, later calls get a new stream, at the
  // next address.
  Batcher(const Connection& connection, Duration patience);
  ~Batcher();

  // Ends the remaining calls with CANCELLED. Only their Done may still Submit.
  void Close() ABSL_LOCKS_EXCLUDED(mutex_);

  void Submit(Call& call) ABSL_LOCKS_EXCLUDED(mutex_);

  // Whether this is the thread of a Batcher, which must not wait for one.
  static bool OnBatcherThread();

 private:
  struct Stream;
  struct Event;

  void Run() ABSL_LOCKS_EXCLUDED(mutex_);
  void Handle(const Event& event, bool ok)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void OnResponse(Stream& stream) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void OnFinished(Stream& stream) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void OnAlarm() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Gives up the current stream, and its address.
  void Abandon() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Opens a stream or writes a message, if either is due.
  void Pump() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void WakeBy(Deadline time) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void End(Call& call, absl::Status status);

  const Connection& connection_;
  const Duration patience_;
  grpc::CompletionQueue events_;
  // Calls whose Done is due. Only the batcher's thread uses it.
  std::vector<Call*> ended_;

  Mutex mutex_;
  std::deque<Call*> queue_ ABSL_GUARDED_BY(mutex_);
  std::list<Stream> streams_ ABSL_GUARDED_BY(mutex_);
  // The one that takes new messages. The others are on their way out.
  Stream* current_ ABSL_GUARDED_BY(mutex_) = nullptr;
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
