#include "service/grpc/health.h"

#include "grpcpp/impl/codegen/proto_utils.h"
#include "grpcpp/server_context.h"
#include "grpcpp/support/async_stream.h"
#include "grpcpp/support/async_unary_call.h"
#include "health.pb.h"

namespace depcache::service {
namespace {

using grpc::health::v1::HealthCheckRequest;
using grpc::health::v1::HealthCheckResponse;

// In the order of their registration.
constexpr int kCheckMethod = 0;
constexpr int kWatchMethod = 1;

HealthCheckResponse HealthOf(const HealthCheckRequest& request, bool serving) {
  HealthCheckResponse response;
  if (request.service().empty() ||
      request.service() == "depcache.v1.CacheService") {
    response.set_status(serving ? HealthCheckResponse::SERVING
                                : HealthCheckResponse::NOT_SERVING);
  } else {
    response.set_status(HealthCheckResponse::SERVICE_UNKNOWN);
  }
  return response;
}

}  // namespace

class HealthService::CheckCall final : public Event {
 public:
  static void Await(HealthService& health) {
    auto* call = new CheckCall(health);
    auto* queue = health.worker_->queue();
    health.RequestAsyncUnary(kCheckMethod, &call->context_, &call->request_,
                             &call->writer_, queue, queue, call->tag());
  }

 private:
  explicit CheckCall(HealthService& health)
      : hold_(*health.worker_), health_(health) {}

  void Complete(bool ok) override {
    if (arrived_ || !ok) {
      delete this;
      return;
    }
    arrived_ = true;
    Await(health_);
    const HealthCheckResponse response = HealthOf(request_, health_.serving_);
    if (response.status() == HealthCheckResponse::SERVICE_UNKNOWN) {
      writer_.FinishWithError({grpc::NOT_FOUND, "unknown service"}, tag());
    } else {
      writer_.Finish(response, grpc::Status::OK, tag());
    }
  }

  Worker::Hold hold_;
  HealthService& health_;
  grpc::ServerContext context_;
  HealthCheckRequest request_;
  grpc::ServerAsyncResponseWriter<HealthCheckResponse> writer_{&context_};
  bool arrived_ = false;
};

// Lasts until its client or the shutdown cancels it.
class HealthService::WatchCall {
 public:
  static void Await(HealthService& health) {
    auto* call = new WatchCall(health);
    auto* queue = health.worker_->queue();
    call->context_.AsyncNotifyWhenDone(call->ended_.tag());
    health.RequestAsyncServerStreaming(kWatchMethod, &call->context_,
                                       &call->request_, &call->writer_, queue,
                                       queue, call->arrived_.tag());
  }

  // Sends the status unless the client has it.
  void Report() {
    const HealthCheckResponse response = HealthOf(request_, health_.serving_);
    if (busy_ || response.status() == reported_) return;
    busy_ = true;
    reported_ = response.status();
    writer_.Write(response, written_.tag());
  }

 private:
  explicit WatchCall(HealthService& health)
      : hold_(*health.worker_), health_(health) {
    health_.watchers_.insert(this);
  }
  ~WatchCall() { health_.watchers_.erase(this); }

  void OnArrived(bool ok) {
    if (ok) Await(health_);
    // A call that never arrived gets no other event.
    done_ |= !ok;
    OnIdle(ok);
  }

  void OnIdle(bool /*ok*/) {
    busy_ = false;
    if (done_) {
      delete this;
    } else {
      Report();
    }
  }

  void OnEnded(bool /*ok*/) {
    done_ = true;
    if (!busy_) delete this;
  }

  Worker::Hold hold_;
  HealthService& health_;
  grpc::ServerContext context_;
  HealthCheckRequest request_;
  grpc::ServerAsyncWriter<HealthCheckResponse> writer_{&context_};
  HealthCheckResponse::ServingStatus reported_ = HealthCheckResponse::UNKNOWN;
  // Whether the arrival or a write is on the queue.
  bool busy_ = true;
  bool done_ = false;
  MemberEvent<WatchCall, &WatchCall::OnArrived> arrived_{*this};
  MemberEvent<WatchCall, &WatchCall::OnIdle> written_{*this};
  MemberEvent<WatchCall, &WatchCall::OnEnded> ended_{*this};
};

// Carries a new status to the worker's thread.
class HealthService::Change final : public Event {
 public:
  Change(HealthService& health, bool serving)
      : health_(health), serving_(serving) {}

  void Post() { health_.worker_->Post(alarm_, *this); }

 private:
  void Complete(bool /*ok*/) override {
    health_.serving_ = serving_;
    for (WatchCall* watcher : health_.watchers_) watcher->Report();
    delete this;
  }

  HealthService& health_;
  bool serving_;
  grpc::Alarm alarm_;
};

HealthService::HealthService(bool serving) : serving_(serving) {
  using grpc::internal::RpcMethod;
  using grpc::internal::RpcServiceMethod;
  AddMethod(new RpcServiceMethod("/grpc.health.v1.Health/Check",
                                 RpcMethod::NORMAL_RPC, nullptr));
  AddMethod(new RpcServiceMethod("/grpc.health.v1.Health/Watch",
                                 RpcMethod::SERVER_STREAMING, nullptr));
  MarkMethodAsync(kCheckMethod);
  MarkMethodAsync(kWatchMethod);
}

void HealthService::Attach(Worker& worker) {
  worker_ = &worker;
  CheckCall::Await(*this);
  WatchCall::Await(*this);
}

void HealthService::SetServing(bool serving) {
  (new Change(*this, serving))->Post();
}

}  // namespace depcache::service
