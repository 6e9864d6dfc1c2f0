#include "service/grpc/worker.h"

#include <pthread.h>

#include <iterator>
#include <utility>

#include "service/grpc/calls.h"

namespace depcache::service {
namespace {

// Calls that wait for a client, per method. A burst beyond them takes a slower
// path through gRPC's own backlog.
constexpr int kWaitingCalls = 32;

thread_local const Worker* current_worker = nullptr;

void AwaitCall(Worker& worker, const Method& method) {
  switch (method.shape) {
    case Method::Shape::kUnary:
      return AwaitUnaryCall(worker, method);
    case Method::Shape::kPipeline:
      return AwaitPipelineCall(worker, method);
    case Method::Shape::kConversation:
      return AwaitConversationCall(worker, method);
  }
}

}  // namespace

Worker::Worker(std::unique_ptr<grpc::ServerCompletionQueue> queue,
               RawService& service, Executor& executor,
               const Authenticator* authenticator, BufferPool& buffers)
    : queue_(std::move(queue)),
      service_(service),
      executor_(executor),
      authenticator_(authenticator),
      buffers_(buffers) {}

Worker::~Worker() {
  grpc::Alarm alarm;
  Post(alarm, stop_);
  if (thread_.joinable()) {
    thread_.join();
  } else {
    Run();
  }
}

void Worker::Start() {
  for (const Method& method : Methods()) {
    for (int i = 0; i < kWaitingCalls; ++i) AwaitCall(*this, method);
  }
  thread_ = std::thread([this] {
    pthread_setname_np(pthread_self(), "depcache-rpc");
    current_worker = this;
    Run();
  });
}

bool Worker::IsCurrentThread() const { return current_worker == this; }

void Worker::Post(grpc::Alarm& alarm, Event& event) {
  alarm.Set(queue(), gpr_inf_past(GPR_CLOCK_MONOTONIC), event.tag());
}

absl::StatusOr<Rights> CheckToken(const Authenticator& authenticator,
                                  const grpc::ServerContextBase& call) {
  const auto& metadata = call.client_metadata();
  const auto [first, last] = metadata.equal_range("authorization");
  if (first == last) return authenticator.Check("");
  if (std::next(first) != last)
    return absl::UnauthenticatedError("send only one \"authorization\" value");
  return authenticator.Check({first->second.data(), first->second.size()});
}

void Worker::Run() {
  void* tag = nullptr;
  bool ok = false;
  while (queue_->Next(&tag, &ok)) static_cast<Event*>(tag)->Complete(ok);
}

void Worker::Release(bool /*ok*/) {
  if (--holds_ == 0) queue_->Shutdown();
}

}  // namespace depcache::service
