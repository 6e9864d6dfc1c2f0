#include <atomic>
#include <memory>
#include <utility>

#include "grpcpp/server_context.h"
#include "grpcpp/support/async_stream.h"
#include "service/grpc/calls.h"
#include "service/grpc/response_room.h"

namespace depcache::service {
namespace {

// Carries a Conversation, with at most one message on its way to the client.
class ConversationCall final : public Worker::Stream {
 public:
  ConversationCall(Worker& worker, const Method& method)
      : worker_(worker), method_(method) {}
  ~ConversationCall() { worker_->RemoveStream(*this); }

  void Await() {
    context_.AsyncNotifyWhenDone(closed_.tag());
    worker_->service().RequestAsyncBidiStreaming(
        IndexOf(method_), &context_, &stream_, worker_->queue(),
        worker_->queue(), arrived_.tag());
  }

 private:
  void OnArrived(bool ok) {
    // gRPC does not report the end of a call that never began.
    if (!ok) {
      delete this;
      return;
    }
    began_ = true;
    worker_->AddStream(*this);
    if (open_) EndIfFailed(Begin());
    AwaitConversationCall(*worker_, method_);
    Advance();
  }

  absl::Status Begin() {
    const absl::StatusOr<Rights> rights = worker_->Admit(context_);
    if (!rights.ok()) return rights.status();
    Opened opened = worker_->executor().Open(method_, *rights, [this] {
      if (!waking_.exchange(true)) worker_->Post(alarm_, woken_);
    });
    if (!opened.ok()) return opened.status();
    conversation_ = *std::move(opened);
    return absl::OkStatus();
  }

  void Reauthenticate() override {
    if (conversation_ == nullptr) return;
    const absl::StatusOr<Rights> rights = worker_->Authenticate(context_);
    EndIfFailed(rights.ok() ? CheckAccess(method_.access, *rights)
                            : rights.status());
    Advance();
  }

  void OnRead(bool ok) {
    reading_ = false;
    input_ended_ = !ok;
    if (conversation_ != nullptr) {
      EndIfFailed(ok ? conversation_->Receive(request_)
                     : conversation_->EndOfInput());
    }
    request_.Clear();
    Advance();
  }

  void OnWritten(bool ok) {
    writing_ = false;
    claim_.Force(0);
    if (!ok) Abandon();
    Advance();
  }

  void OnWoken(bool /*ok*/) {
    waking_ = false;
    Advance();
  }

  void OnClosed(bool /*ok*/) {
    open_ = false;
    Abandon();
    if (began_) Advance();
  }

  // Starts whatever can start, and deletes the call once nothing refers to it.
  void Advance() {
    if (!writing_ && conversation_ != nullptr) Speak();
    if (!writing_ && conversation_ == nullptr && !output_ended_) {
      writing_ = output_ended_ = true;
      stream_.Finish(CountedStatus(status_), written_.tag());
    }
    if (!reading_ && !input_ended_ && conversation_ != nullptr) {
      reading_ = true;
      stream_.Read(&request_, read_.tag());
    }
    // Only a conversation sets `waking_`, and a closed call has none.
    if (!open_ && !reading_ && !writing_ && !waking_) delete this;
  }

  void Speak() {
    grpc::ByteBuffer response;
    const absl::StatusOr<Conversation::Turn> turn =
        conversation_->Next(response);
    if (!turn.ok()) return EndIfFailed(turn.status());
    if (*turn == Conversation::Turn::kEnd) conversation_.reset();
    if (*turn != Conversation::Turn::kMessage) return;
    writing_ = true;
    claim_.Force(response.Length());
    stream_.Write(response, written_.tag());
  }

  void EndIfFailed(absl::Status status) {
    if (status.ok()) return;
    status_ = std::move(status);
    conversation_.reset();
  }

  void Abandon() {
    output_ended_ = true;
    conversation_.reset();
  }

  // First, so that it is released last.
  Worker::Hold worker_;
  const Method& method_;
  grpc::ServerContext context_;
  grpc::ServerAsyncReaderWriter<grpc::ByteBuffer, grpc::ByteBuffer> stream_{
      &context_};
  grpc::ByteBuffer request_;
  BufferPool::Claim claim_{worker_->buffers(), kUncountedResponseBytes};
  // Null once it has ended, with `status_`.
  std::unique_ptr<Conversation> conversation_;
  absl::Status status_;
  grpc::Alarm alarm_;
  // Whether an operation is on the queue.
  std::atomic<bool> waking_ = false;
  bool reading_ = false;
  bool writing_ = false;
  bool open_ = true;
  bool began_ = false;
  bool input_ended_ = false;
  bool output_ended_ = false;
  MemberEvent<ConversationCall, &ConversationCall::OnArrived> arrived_{*this};
  MemberEvent<ConversationCall, &ConversationCall::OnRead> read_{*this};
  MemberEvent<ConversationCall, &ConversationCall::OnWritten> written_{*this};
  MemberEvent<ConversationCall, &ConversationCall::OnWoken> woken_{*this};
  MemberEvent<ConversationCall, &ConversationCall::OnClosed> closed_{*this};
};

}  // namespace

void AwaitConversationCall(Worker& worker, const Method& method) {
  (new ConversationCall(worker, method))->Await();
}

}  // namespace depcache::service
