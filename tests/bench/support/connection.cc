#include "tests/bench/support/connection.h"

#include <chrono>
#include <deque>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "depcache/v1/cache.grpc.pb.h"
#include "grpcpp/grpcpp.h"
#include "tests/support/server_process.h"

namespace depcache::bench {
namespace {

std::chrono::system_clock::time_point AnswerDeadline() {
  return std::chrono::system_clock::now() + std::chrono::minutes(2);
}

absl::Status Deliver(const v1::PipelineRequest& request,
                     const v1::PipelineResponse& response,
                     const Connection::Consumer& consume) {
  if (response.results_size() != request.operations_size()) {
    return absl::InternalError(
        absl::StrCat("the server answered ", request.operations_size(),
                     " operations with ", response.results_size(), " results"));
  }
  for (int i = 0; i < request.operations_size(); ++i) {
    const v1::OperationResult& result = response.results(i);
    if (result.has_error()) {
      return {static_cast<absl::StatusCode>(result.error().code()),
              absl::StrCat("an operation failed: ", result.error().message())};
    }
    DEPCACHE_RETURN_IF_ERROR(consume(request.operations(i), result));
  }
  return absl::OkStatus();
}

}  // namespace

// Reads while it writes: a client that blocked in Write would deadlock against
// the server's back-pressure.
class Connection::Stream {
 public:
  explicit Stream(const std::string& address)
      : address_(address),
        stub_(v1::CacheService::NewStub(test::Connect(address))) {}

  ~Stream() {
    context_.TryCancel();
    queue_.Shutdown();
    void* tag = nullptr;
    bool ok = false;
    while (queue_.Next(&tag, &ok)) {
    }
  }

  absl::Status Run(size_t in_flight, const Producer& produce,
                   const Consumer& consume) {
    if (call_ == nullptr) {
      writing_ = true;
      call_ = stub_->AsyncPipeline(&context_, &queue_, &writing_);
    }
    while (true) {
      if (!writing_ && unanswered_.size() < in_flight) Send(produce);
      if (!reading_ && !unanswered_.empty()) {
        reading_ = true;
        call_->Read(&response_, &reading_);
      }
      if (!reading_ && !writing_) return absl::OkStatus();

      const absl::StatusOr<const bool*> finished = Await();
      if (!finished.ok()) return finished.status();
      if (*finished == &reading_) {
        DEPCACHE_RETURN_IF_ERROR(
            Deliver(unanswered_.front(), response_, consume));
        unanswered_.pop_front();
      }
    }
  }

  absl::StatusOr<v1::GetStatsResponse> Stats() {
    grpc::ClientContext context;
    context.set_deadline(AnswerDeadline());
    v1::GetStatsResponse stats;
    const grpc::Status status = stub_->GetStats(&context, {}, &stats);
    if (!status.ok()) return Failure(status);
    return stats;
  }

 private:
  void Send(const Producer& produce) {
    v1::PipelineRequest request;
    produce(request);
    if (request.operations().empty()) return;
    writing_ = true;
    call_->Write(unanswered_.emplace_back(std::move(request)), &writing_);
  }

  // Waits for one step to end, then clears and returns its flag.
  absl::StatusOr<const bool*> Await() {
    void* tag = nullptr;
    bool ok = false;
    while (queue_.AsyncNext(&tag, &ok, AnswerDeadline()) ==
           grpc::CompletionQueue::GOT_EVENT) {
      bool* const flag = static_cast<bool*>(tag);
      if (flag == &finishing_) return Failure(end_);
      *flag = false;
      if (finishing_) continue;
      if (ok) return flag;
      finishing_ = true;
      call_->Finish(&end_, &finishing_);
    }
    return Failure({grpc::DEADLINE_EXCEEDED, "no answer in two minutes"});
  }

  absl::Status Failure(const grpc::Status& status) const {
    if (status.ok()) {
      return absl::InternalError(absl::StrCat(address_, " ended the stream"));
    }
    return {static_cast<absl::StatusCode>(status.error_code()),
            absl::StrCat(address_, ": ", status.error_message())};
  }

  const std::string address_;
  const std::unique_ptr<v1::CacheService::Stub> stub_;
  grpc::CompletionQueue queue_;
  grpc::ClientContext context_;
  std::unique_ptr<
      grpc::ClientAsyncReaderWriter<v1::PipelineRequest, v1::PipelineResponse>>
      call_;
  std::deque<v1::PipelineRequest> unanswered_;
  v1::PipelineResponse response_;
  grpc::Status end_;
  // Each is set while its step is pending, and its address is the step's tag.
  bool writing_ = false;
  bool reading_ = false;
  bool finishing_ = false;
};

Connection::Connection(const std::string& address)
    : stream_(std::make_unique<Stream>(address)) {}

Connection::~Connection() = default;

absl::Status Connection::Run(int in_flight, const Producer& produce,
                             const Consumer& consume) {
  return stream_->Run(in_flight, produce, consume);
}

absl::StatusOr<v1::OperationResult> Connection::Call(
    const v1::Operation& operation) {
  bool sent = false;
  v1::OperationResult answer;
  DEPCACHE_RETURN_IF_ERROR(Run(
      1,
      [&](v1::PipelineRequest& request) {
        if (!std::exchange(sent, true)) *request.add_operations() = operation;
      },
      [&](const v1::Operation&, const v1::OperationResult& result) {
        answer = result;
        return absl::OkStatus();
      }));
  return answer;
}

absl::StatusOr<v1::GetStatsResponse> Connection::Stats() {
  return stream_->Stats();
}

double CpuSeconds(const v1::GetStatsResponse& before,
                  const v1::GetStatsResponse& after) {
  return static_cast<double>(after.cpu_time().seconds() -
                             before.cpu_time().seconds()) +
         1e-9 * (after.cpu_time().nanos() - before.cpu_time().nanos());
}

}  // namespace depcache::bench
