#ifndef DEPCACHE_SERVICE_GRPC_WORKER_H_
#define DEPCACHE_SERVICE_GRPC_WORKER_H_

#include <cstddef>
#include <memory>
#include <optional>
#include <thread>
#include <unordered_set>

#include "grpcpp/alarm.h"
#include "grpcpp/completion_queue.h"
#include "grpcpp/server_context.h"
#include "service/api/executor.h"
#include "service/base/buffer_pool.h"
#include "service/grpc/raw_service.h"
#include "service/security/authenticator.h"

namespace depcache::service {

// The tag of an operation on a completion queue.
class Event {
 public:
  virtual void Complete(bool ok) = 0;

  void* tag() { return this; }

 protected:
  ~Event() = default;
};

// An Event that calls a member function.
template <typename Owner, void (Owner::*kHandler)(bool)>
class MemberEvent final : public Event {
 public:
  explicit MemberEvent(Owner& owner) : owner_(owner) {}
  void Complete(bool ok) override { (owner_.*kHandler)(ok); }

 private:
  Owner& owner_;
};

// One thread and its completion queue. A call stays with the worker that
// accepted it and all its events run on that thread, so it needs no lock.
class Worker {
 public:
  // Every call holds one. The queue stays open until the last is gone, because
  // the disk may answer a call long after it was cancelled.
  class Hold {
   public:
    explicit Hold(Worker& worker) : worker_(worker) { ++worker_.holds_; }
    ~Hold() { worker_.Release(true); }
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;

    Worker& operator*() const { return worker_; }
    Worker* operator->() const { return &worker_; }

   private:
    Worker& worker_;
  };

  // A call that lasts, and so may outlive its token.
  class Stream {
   public:
    // The tokens have changed. May delete the stream.
    virtual void Reauthenticate() = 0;

   protected:
    ~Stream() = default;
  };

  // Without an `authenticator`, every caller may read and write.
  Worker(std::unique_ptr<grpc::ServerCompletionQueue> queue,
         RawService& service, Executor& executor,
         std::optional<Authenticator> authenticator, BufferPool& buffers);
  // Waits for its calls to end. Requires: the server, if it ran, has shut down.
  ~Worker();

  // How many calls may be open before Admit refuses. Requires: it has not
  // started.
  void LimitCalls(size_t calls) { max_calls_ = calls; }
  // Requires: the server has started.
  void Start();

  grpc::ServerCompletionQueue* queue() { return queue_.get(); }
  RawService& service() { return service_; }
  Executor& executor() { return executor_; }
  BufferPool& buffers() { return buffers_; }

  // The rights of a call that has arrived, or the status to end it with.
  absl::StatusOr<Rights> Authenticate(const grpc::ServerContext& call) const {
    if (!authenticator_) return Rights::kReadWrite;
    return CheckToken(call);
  }
  // Authenticate, for a client's new call, which also needs room. Requires:
  // the call has not made its successor yet.
  absl::StatusOr<Rights> Admit(const grpc::ServerContext& call) const {
    if (max_calls_ && holds_ >= idle_holds_ + *max_calls_)
      return TooManyCalls();
    return Authenticate(call);
  }
  // A stream is listed from its arrival until its destruction.
  void AddStream(Stream& stream) { streams_.insert(&stream); }
  void RemoveStream(Stream& stream) { streams_.erase(&stream); }
  // Returns once they apply to new calls and to every open stream. Requires:
  // the worker has started, and this is another thread.
  void ReplaceTokens(Authenticator authenticator);

  // These two may be called from any thread.
  bool IsCurrentThread() const;
  // Runs `event` on the worker's thread. `alarm` must last until then.
  void Post(grpc::Alarm& alarm, Event& event);

 private:
  class TokenChange;

  absl::StatusOr<Rights> CheckToken(const grpc::ServerContext& call) const;
  static absl::Status TooManyCalls();
  void Run();
  void Release(bool ok);

  std::unique_ptr<grpc::ServerCompletionQueue> queue_;
  RawService& service_;
  Executor& executor_;
  std::optional<Authenticator> authenticator_;
  std::unordered_set<Stream*> streams_;
  BufferPool& buffers_;
  // The first is the worker's own, which `stop_` releases.
  size_t holds_ = 1;
  // With only the calls that wait for a client.
  size_t idle_holds_ = 0;
  std::optional<size_t> max_calls_;
  MemberEvent<Worker, &Worker::Release> stop_{*this};
  std::thread thread_;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_GRPC_WORKER_H_
