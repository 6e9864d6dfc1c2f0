#include "grpcpp/server_context.h"
#include "grpcpp/support/async_unary_call.h"
#include "service/grpc/calls.h"

namespace depcache::service {
namespace {

// Has two events, its arrival and its end. The second comes only after the
// executor has answered, so a cancelled call outlives a wait for the disk.
class UnaryCall final : public Event, public Responder {
 public:
  UnaryCall(Worker& worker, const Method& method)
      : worker_(worker), method_(method) {}

  void Await() {
    worker_->service().RequestAsyncUnary(
        RawService::IndexOf(method_), &context_, &request_, &writer_,
        worker_->queue(), worker_->queue(), tag());
  }

 private:
  void Complete(bool ok) override {
    if (arrived_ || !ok) {
      delete this;
      return;
    }
    arrived_ = true;
    if (const auto rights = worker_->Authenticate(context_); rights.ok()) {
      worker_->executor().Execute(method_, *rights, request_, *this);
    } else {
      Fail(rights.status());
    }
    AwaitUnaryCall(*worker_, method_);
  }

  void Respond(grpc::ByteBuffer& response) override {
    writer_.Finish(response, grpc::Status::OK, tag());
  }
  void Fail(const absl::Status& status) override {
    writer_.FinishWithError(ToGrpc(status), tag());
  }

  // First, so that it is released last.
  Worker::Hold worker_;
  const Method& method_;
  grpc::ServerContext context_;
  grpc::ServerAsyncResponseWriter<grpc::ByteBuffer> writer_{&context_};
  grpc::ByteBuffer request_;
  bool arrived_ = false;
};

}  // namespace

void AwaitUnaryCall(Worker& worker, const Method& method) {
  (new UnaryCall(worker, method))->Await();
}

}  // namespace depcache::service
