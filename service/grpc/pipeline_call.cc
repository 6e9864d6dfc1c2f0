#include <cstddef>
#include <deque>
#include <optional>

#include "grpcpp/server_context.h"
#include "grpcpp/support/async_stream.h"
#include "service/grpc/calls.h"
#include "service/grpc/response_room.h"

namespace depcache::service {
namespace {

// A stream stops reading while its unsent responses reach either limit. HTTP/2
// flow control then holds the client back.
constexpr size_t kMaxUnsentResponses = 256;
constexpr size_t kMaxUnsentBytes = size_t{4} << 20;

// Runs requests as they arrive, also while an earlier one waits for the disk,
// and writes the responses in the same order. A request that fails as a whole
// ends the stream, after the responses before it.
class PipelineCall final : public Worker::Stream {
 public:
  PipelineCall(Worker& worker, const Method& method)
      : worker_(worker), method_(method) {}
  ~PipelineCall() { worker_->RemoveStream(*this); }

  void Await() {
    worker_->service().RequestAsyncBidiStreaming(
        IndexOf(method_), &context_, &stream_, worker_->queue(),
        worker_->queue(), arrived_.tag());
  }

 private:
  // One request's place in the order of responses. The answering thread has
  // `response` and `status` until `ready`; the rest is the worker's.
  struct Turn final : Responder, Event {
    explicit Turn(PipelineCall& call) : call(call) {}

    void Respond(grpc::ByteBuffer& bytes) override {
      response.Swap(&bytes);
      Deliver();
    }
    void Fail(const absl::Status& failure) override {
      status = failure;
      Deliver();
    }
    size_t Room() const override {
      return ResponseRoom(call.worker_->buffers());
    }
    void Deliver() {
      if (call.worker_->IsCurrentThread() && executing) {
        ready = true;
      } else {
        call.worker_->Post(alarm.emplace(), *this);
      }
    }
    void Complete(bool /*ok*/) override {
      ready = true;
      call.Account(*this, 0);
      call.Advance();
    }

    PipelineCall& call;
    grpc::ByteBuffer response;
    absl::Status status;
    std::optional<grpc::Alarm> alarm;
    // Its part of `unsent_bytes_`.
    size_t bytes = 0;
    bool executing = true;
    bool in_effect = true;
    bool ready = false;
  };

  void OnArrived(bool ok) {
    if (!ok) {
      delete this;
      return;
    }
    const absl::StatusOr<Rights> rights = worker_->Admit(context_);
    AwaitPipelineCall(*worker_, method_);
    worker_->AddStream(*this);
    TakeRights(rights);
  }

  void Reauthenticate() override {
    if (!input_ended_) TakeRights(worker_->Authenticate(context_));
  }

  // After a refusal, requests that have run still get their responses.
  void TakeRights(const absl::StatusOr<Rights>& rights) {
    if (rights.ok()) {
      rights_ = *rights;
    } else {
      input_ended_ = true;
      status_ = rights.status();
    }
    Advance();
  }

  void OnRead(bool ok) {
    reading_ = false;
    if (ok && !input_ended_) {
      Turn& turn = turns_.emplace_back(*this);
      const Started started =
          worker_->executor().Execute(method_, rights_, request_, turn);
      turn.executing = false;
      turn.in_effect = started.in_effect;
      Account(turn, started.held_bytes);
    } else {
      input_ended_ = true;
    }
    request_.Clear();
    Advance();
  }

  void OnWritten(bool ok) {
    writing_ = false;
    writing_bytes_ = 0;
    if (!ok) input_ended_ = output_ended_ = true;
    Advance();
  }

  // Counts `turn` at the size of its response, or at `held` until it has one.
  void Account(Turn& turn, size_t held) {
    unsent_bytes_ -= turn.bytes;
    turn.bytes = turn.ready ? turn.response.Length() : held;
    unsent_bytes_ += turn.bytes;
    if (turn.ready && !turn.status.ok()) input_ended_ = true;
  }

  // Starts whatever can start, and deletes the call once nothing refers to it.
  void Advance() {
    while (!writing_ && !turns_.empty() && turns_.front().ready) {
      if (!output_ended_) Write(turns_.front());
      unsent_bytes_ -= turns_.front().bytes;
      turns_.pop_front();
    }
    claim_.Force(unsent_bytes_ + writing_bytes_);
    if (!reading_ && !input_ended_ && MayRunMore()) {
      reading_ = true;
      stream_.Read(&request_, read_.tag());
    }
    if (writing_ || !turns_.empty() || !input_ended_) return;
    // Finishing also ends a read that is still waiting.
    if (!output_ended_) return Finish(status_);
    if (!reading_) delete this;
  }

  // While buffers are short, a stream gets one response at a time.
  bool MayRunMore() const {
    if (turns_.empty() && !writing_) return true;
    if (!turns_.empty() && !turns_.back().ready && !turns_.back().in_effect)
      return false;
    return turns_.size() < kMaxUnsentResponses &&
           unsent_bytes_ < kMaxUnsentBytes &&
           ResponseRoom(worker_->buffers()) > kModestResponseBytes;
  }

  void Write(const Turn& turn) {
    if (!turn.status.ok()) return Finish(turn.status);
    writing_ = true;
    writing_bytes_ = turn.bytes;
    stream_.Write(turn.response, written_.tag());
  }

  void Finish(const absl::Status& status) {
    writing_ = output_ended_ = true;
    stream_.Finish(CountedStatus(status), written_.tag());
  }

  // First, so that it is released last.
  Worker::Hold worker_;
  const Method& method_;
  Rights rights_ = Rights::kReadOnly;
  // Ends the stream after the last response.
  absl::Status status_;
  grpc::ServerContext context_;
  grpc::ServerAsyncReaderWriter<grpc::ByteBuffer, grpc::ByteBuffer> stream_{
      &context_};
  grpc::ByteBuffer request_;
  // A deque, so that turns stay where the executor saw them.
  std::deque<Turn> turns_;
  size_t unsent_bytes_ = 0;
  // The response that has left `turns_` for gRPC.
  size_t writing_bytes_ = 0;
  BufferPool::Claim claim_{worker_->buffers(), kUncountedResponseBytes};
  // Whether an operation is on the queue.
  bool reading_ = false;
  bool writing_ = false;
  bool input_ended_ = false;
  bool output_ended_ = false;
  MemberEvent<PipelineCall, &PipelineCall::OnArrived> arrived_{*this};
  MemberEvent<PipelineCall, &PipelineCall::OnRead> read_{*this};
  MemberEvent<PipelineCall, &PipelineCall::OnWritten> written_{*this};
};

}  // namespace

void AwaitPipelineCall(Worker& worker, const Method& method) {
  (new PipelineCall(worker, method))->Await();
}

}  // namespace depcache::service
