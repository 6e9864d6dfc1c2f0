#include "grpcpp/server_context.h"
#include "grpcpp/support/async_unary_call.h"
#include "service/grpc/calls.h"
#include "service/grpc/response_room.h"

namespace depcache::service {
namespace {

// Has two events, its arrival and its end. The second comes only after the
// executor has answered, so a cancelled call outlives a wait for the disk.
class UnaryCall final : public Event, public Responder {
 public:
  UnaryCall(Worker& worker, const Method& method)
      : worker_(worker), method_(method) {}

  void Await() {
    worker_->service().RequestAsyncUnary(IndexOf(method_), &context_, &request_,
                                         &writer_, worker_->queue(),
                                         worker_->queue(), tag());
  }

 private:
  void Complete(bool ok) override {
    if (arrived_ || !ok) {
      delete this;
      return;
    }
    arrived_ = true;
    if (const auto rights = worker_->Admit(context_); rights.ok()) {
      held_.Force(worker_->executor()
                      .Execute(method_, *rights, request_, *this)
                      .held_bytes);
    } else {
      Fail(rights.status());
    }
    // A client that does not read its refusal must not keep the request here.
    request_.Clear();
    AwaitUnaryCall(*worker_, method_);
  }

  void Respond(grpc::ByteBuffer& response) override {
    const size_t bytes = response.Length();
    if (bytes > kLeastRoom && method_.access == rpc::Access::kRead &&
        bytes > Room()) {
      return Fail(NoRoomToRespond());
    }
    unsent_.Force(bytes);
    writer_.Finish(response, grpc::Status::OK, tag());
  }
  void Fail(const absl::Status& status) override {
    writer_.FinishWithError(CountedStatus(status), tag());
  }

  size_t Room() const override { return ResponseRoom(worker_->buffers()); }

  // First, so that it is released last.
  Worker::Hold worker_;
  const Method& method_;
  grpc::ServerContext context_;
  grpc::ServerAsyncResponseWriter<grpc::ByteBuffer> writer_{&context_};
  grpc::ByteBuffer request_;
  // Two, because the disk's thread may answer before Execute has returned.
  BufferPool::Claim held_{worker_->buffers(), kUncountedResponseBytes};
  BufferPool::Claim unsent_{worker_->buffers(), kUncountedResponseBytes};
  bool arrived_ = false;
};

}  // namespace

void AwaitUnaryCall(Worker& worker, const Method& method) {
  (new UnaryCall(worker, method))->Await();
}

}  // namespace depcache::service
