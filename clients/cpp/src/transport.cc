#include "clients/cpp/src/transport.h"

#include <semaphore.h>

#include <algorithm>

#include "google/protobuf/empty.pb.h"
#include "google/protobuf/wrappers.pb.h"
#include "grpcpp/generic/generic_stub.h"

namespace depcache::internal {
namespace {

// A larger operation gains nothing from company, and would delay it.
constexpr size_t kMaxSharedBytes = size_t{256} << 10;
constexpr Duration kMaxPatience = std::chrono::seconds(1);

Transport::Result TakeResult(Call& call) {
  if (!call.status.ok()) return std::move(call.status);
  return std::move(call.result);
}

// Unlike std::binary_semaphore, a POSIX semaphore does not spin, and its waiter
// may destroy it as soon as it wakes.
class BlockingCall final : public Call {
 public:
  BlockingCall() { sem_init(&done_, 0, 0); }
  ~BlockingCall() { sem_destroy(&done_); }

  void Done() override { sem_post(&done_); }
  void Wait() {
    // It fails only when a signal interrupts it.
    while (sem_wait(&done_) != 0) {
    }
  }

 private:
  sem_t done_;
};

struct CallbackCall final : Call {
  void Done() override {
    done(TakeResult(*this));
    delete this;
  }

  std::function<void(Transport::Result)> done;
};

}  // namespace

Transport::Transport(Connection connection, const ClientOptions& options)
    : connection_(std::move(connection)),
      timeout_(options.timeout),
      batching_(options.batching),
      batcher_(connection_, std::min(options.timeout, kMaxPatience)) {}

Transport::Result Transport::Run(v1::Operation operation, Timeout timeout) {
  if (!batching_ || Batcher::OnBatcherThread()) {
    return RunUnary(operation, timeout);
  }
  BlockingCall call;
  call.bytes = operation.ByteSizeLong();
  if (call.bytes > kMaxSharedBytes) return RunUnary(operation, timeout);
  call.operation = std::move(operation);
  Submit(call, timeout);
  call.Wait();
  return TakeResult(call);
}

void Transport::RunAsync(v1::Operation operation, Timeout timeout,
                         std::function<void(Result)> done) {
  auto* const call = new CallbackCall;
  call->bytes = operation.ByteSizeLong();
  call->operation = std::move(operation);
  call->done = std::move(done);
  Submit(*call, timeout);
}

void Transport::Submit(Call& call, Timeout timeout) {
  call.deadline = DeadlineAfter(timeout.value_or(timeout_));
  call.repeats = rpc::MayRepeat(call.operation) ? connection_.addresses() : 0;
  call.detours = connection_.addresses() - 1;
  batcher_.Submit(call);
}

Transport::Result Transport::RunUnary(const v1::Operation& op,
                                      Timeout timeout) {
  v1::OperationResult result;
  absl::Status status =
      Attempt(rpc::MayRepeat(op), timeout,
              [&](Turn turn, grpc::ClientContext& context) {
                return rpc::VisitKind(
                    op.kind_case(),
                    [&]<typename Rpc>(Rpc) {
                      return Send(turn, context, Rpc::In(op), Rpc::In(result));
                    },
                    [] {
                      return grpc::Status(grpc::StatusCode::INTERNAL,
                                          "the operation is empty");
                    });
              });
  if (!status.ok()) return status;
  return result;
}

// gRPC itself repeats a call that it knows never to have left this process.
absl::Status Transport::Attempt(
    bool may_repeat, Timeout timeout,
    absl::FunctionRef<grpc::Status(Turn, grpc::ClientContext&)> send) {
  const Deadline deadline = DeadlineAfter(timeout.value_or(timeout_));
  int repeats = may_repeat ? connection_.addresses() : 0;
  while (true) {
    const Turn turn = connection_.Choose(deadline, kMaxPatience);
    grpc::ClientContext context;
    connection_.Authorize(context);
    context.set_deadline(ToTimespec(deadline));
    absl::Status status = FromGrpc(send(turn, context));
    const bool unavailable = absl::IsUnavailable(status);
    if (unavailable || absl::IsDeadlineExceeded(status))
      connection_.Leave(turn);
    if (!unavailable || repeats-- == 0) return status;
  }
}

// Two well-known types have the wire format of the health messages. Generating
// those would clash with an application's own copy.
absl::StatusOr<bool> Transport::CheckHealth(Timeout timeout) {
  using google::protobuf::Empty;
  using google::protobuf::Int32Value;
  constexpr int kServing = 1;
  const std::string method = "/grpc.health.v1.Health/Check";
  Int32Value response;
  bool answered = false;
  absl::Status status = Attempt(
      /*may_repeat=*/true, timeout,
      [&](Turn turn, grpc::ClientContext& context) {
        grpc::TemplatedGenericStub<Empty, Int32Value> stub(
            connection_.channel(turn));
        grpc::CompletionQueue events;
        const auto rpc = stub.PrepareUnaryCall(&context, method, {}, &events);
        grpc::Status outcome;
        rpc->StartCall();
        rpc->Finish(&response, &outcome, &outcome);
        void* tag = nullptr;
        bool ok = false;
        while (events.Next(&tag, &ok)) events.Shutdown();
        answered |= outcome.ok();
        if (outcome.ok() && response.value() != kServing &&
            connection_.addresses() > 1) {
          return grpc::Status(grpc::StatusCode::UNAVAILABLE, "not serving");
        }
        return outcome;
      });
  if (!answered) return status;
  return status.ok() && response.value() == kServing;
}

}  // namespace depcache::internal
