#ifndef DEPCACHE_SERVICE_GRPC_RAW_SERVICE_H_
#define DEPCACHE_SERVICE_GRPC_RAW_SERVICE_H_

#include "absl/status/status.h"
#include "grpcpp/impl/rpc_service_method.h"
#include "grpcpp/impl/service_type.h"
#include "grpcpp/support/status.h"
#include "service/api/executor.h"
#include "service/api/wire/wire.h"
#include "service/base/incidents.h"

namespace depcache::service {

// CacheService with every method asynchronous and in bytes. Unlike gRPC's
// generic service it has named methods, so reflection lists it and a unary
// request arrives together with its call.
class RawService final : public grpc::Service {
 public:
  RawService() {
    using grpc::internal::RpcMethod;
    for (const Method& method : Methods()) {
      AddMethod(new grpc::internal::RpcServiceMethod(
          method.path,
          method.shape == Method::Shape::kUnary ? RpcMethod::NORMAL_RPC
                                                : RpcMethod::BIDI_STREAMING,
          nullptr));
      MarkMethodRaw(IndexOf(method));
    }
  }

  using grpc::Service::RequestAsyncBidiStreaming;
  using grpc::Service::RequestAsyncUnary;
};

// The two libraries number their codes alike.
inline grpc::Status ToGrpc(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()), ErrorText(status)};
}

// ToGrpc, for the status that ends a client's call.
inline grpc::Status CountedStatus(const absl::Status& status) {
  Incidents::Get().call_errors.Add(status.code());
  return ToGrpc(status);
}

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_GRPC_RAW_SERVICE_H_
