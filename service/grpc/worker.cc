#include "service/grpc/worker.h"

#include <pthread.h>

#include <future>
#include <iterator>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "service/base/incidents.h"
#include "service/base/log.h"
#include "service/grpc/calls.h"
#include "storage/base/text.h"

namespace depcache::service {
namespace {

// Calls that wait for a client, per method. A burst beyond them takes a slower
// path through gRPC's own backlog.
constexpr int kWaitingCalls = 32;

thread_local const Worker* current_worker = nullptr;

ThrottledLog refusal_log;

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

absl::StatusOr<Rights> RightsOf(const Authenticator& authenticator,
                                const grpc::ServerContextBase& call) {
  const auto& metadata = call.client_metadata();
  const auto [first, last] = metadata.equal_range("authorization");
  if (first == last) return authenticator.Check("");
  if (std::next(first) != last)
    return absl::UnauthenticatedError("send only one \"authorization\" value");
  return authenticator.Check({first->second.data(), first->second.size()});
}

}  // namespace

Worker::Worker(std::unique_ptr<grpc::ServerCompletionQueue> queue,
               RawService& service, Executor& executor,
               std::optional<Authenticator> authenticator, BufferPool& buffers)
    : queue_(std::move(queue)),
      service_(service),
      executor_(executor),
      authenticator_(std::move(authenticator)),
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
  idle_holds_ = holds_;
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

absl::StatusOr<Rights> Worker::CheckToken(
    const grpc::ServerContext& call) const {
  absl::StatusOr<Rights> rights = RightsOf(*authenticator_, call);
  if (!rights.ok()) {
    ++Incidents::Get().refused_tokens;
    refusal_log.Warn([&] {
      return absl::StrCat("refused a call from ", storage::Quote(call.peer()),
                          ": ", rights.status().message());
    });
  }
  return rights;
}

// Carries new tokens to the worker's thread, so that calls need no lock to
// check theirs, and messages need no check.
class Worker::TokenChange final : public Event {
 public:
  TokenChange(Worker& worker, Authenticator authenticator)
      : worker_(worker), authenticator_(std::move(authenticator)) {}

  std::future<void> Post() {
    std::future<void> done = done_.get_future();
    worker_.Post(alarm_, *this);
    return done;
  }

 private:
  void Complete(bool /*ok*/) override {
    worker_.authenticator_ = std::move(authenticator_);
    const std::vector<Stream*> streams(worker_.streams_.begin(),
                                       worker_.streams_.end());
    for (Stream* stream : streams) stream->Reauthenticate();
    done_.set_value();
    delete this;
  }

  Worker& worker_;
  Authenticator authenticator_;
  std::promise<void> done_;
  grpc::Alarm alarm_;
};

void Worker::ReplaceTokens(Authenticator authenticator) {
  (new TokenChange(*this, std::move(authenticator)))->Post().wait();
}

absl::Status Worker::TooManyCalls() {
  return absl::ResourceExhaustedError(
      "too many calls are open for the server's --transport-memory; try again");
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
