#ifndef DEPCACHE_SERVICE_GRPC_WORKER_H_
#define DEPCACHE_SERVICE_GRPC_WORKER_H_

#include <cstddef>
#include <memory>
#include <thread>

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

// The rights that the token of `call` gives.
absl::StatusOr<Rights> CheckToken(const Authenticator& authenticator,
                                  const grpc::ServerContextBase& call);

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

  // Without an `authenticator`, every caller may read and write.
  Worker(std::unique_ptr<grpc::ServerCompletionQueue> queue,
         RawService& service, Executor& executor,
         const Authenticator* authenticator, BufferPool& buffers);
  // Waits for its calls to end. Requires: the server, if it ran, has shut down.
  ~Worker();

  // Requires: the server has started.
  void Start();

  grpc::ServerCompletionQueue* queue() { return queue_.get(); }
  RawService& service() { return service_; }
  Executor& executor() { return executor_; }
  BufferPool& buffers() { return buffers_; }

  // The rights of a call that has arrived, or the status to end it with.
  absl::StatusOr<Rights> Authenticate(const grpc::ServerContext& call) const {
    if (authenticator_ == nullptr) return Rights::kReadWrite;
    return CheckToken(*authenticator_, call);
  }

  // These two may be called from any thread.
  bool IsCurrentThread() const;
  // Runs `event` on the worker's thread. `alarm` must last until then.
  void Post(grpc::Alarm& alarm, Event& event);

 private:
  void Run();
  void Release(bool ok);

  std::unique_ptr<grpc::ServerCompletionQueue> queue_;
  RawService& service_;
  Executor& executor_;
  const Authenticator* authenticator_;
  BufferPool& buffers_;
  // The first is the worker's own, which `stop_` releases.
  size_t holds_ = 1;
  MemberEvent<Worker, &Worker::Release> stop_{*this};
  std::thread thread_;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_GRPC_WORKER_H_
