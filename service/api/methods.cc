// Runs each RPC of protos/rpcs.h through its handler.

#include <type_traits>
#include <utility>

#include "service/api/batch.h"
#include "service/api/executor.h"
#include "service/api/handlers.h"
#include "service/api/lookups.h"
#include "service/api/recalls.h"
#include "service/api/wire/wire.h"

namespace depcache::service {
namespace {

template <typename Request, typename Response>
size_t RunAtOnce(storage::Cache& cache, Rights rights, grpc::ByteBuffer& bytes,
                 Responder& responder) {
  Reused<Request> request;
  Reused<Response> response;
  request.Count(bytes.Length());
  absl::Status status = Parse(bytes, *request);
  if (status.ok()) status = Handle({cache, rights}, *request, *response);
  storage::Recalls recalls;
  if constexpr (ChangesItem<rpc::Taking<Request>>)
    cache.holds().AddRecallsOf((*request).key(), recalls);
  Responder& after = AfterRecalls(cache.holds(), std::move(recalls), responder);
  if (status.ok()) {
    response.Count(Send(*response, after));
  } else {
    response.Discard();
    after.Fail(status);
  }
  return 0;
}

template <typename Request>
size_t RunLookup(storage::Cache& cache, Rights rights, grpc::ByteBuffer& bytes,
                 Responder& responder) {
  Reused<Request> request;
  request.Count(bytes.Length());
  Output out;
  absl::Status status = Parse(bytes, *request);
  const size_t room = responder.Room();
  if (status.ok()) status = Handle({cache, rights, room, room}, *request, out);
  if (status.ok()) {
    out.SendTo(responder);
  } else {
    responder.Fail(status);
  }
  return 0;
}

template <typename Request, typename Response>
size_t RunWithDisk(storage::Cache& cache, Rights /*rights*/,
                   grpc::ByteBuffer& bytes, Responder& responder) {
  const size_t size = bytes.Length();
  Request request;
  if (const absl::Status status = Parse(bytes, request); !status.ok()) {
    responder.Fail(status);
    return 0;
  }
  Start(cache, request, [&responder](absl::StatusOr<Response> response) {
    if (!response.ok()) return responder.Fail(response.status());
    Send(*response, responder);
  });
  return size;
}

template <typename Rpc>
Opened OpenConversation(storage::Cache& cache, Conversation::Wake wake) {
  return Open(Rpc(), cache, std::move(wake));
}

template <typename Rpc>
constexpr auto RunOf() {
  using Request = typename Rpc::Request;
  using Response = typename Rpc::Response;
  if constexpr (Rpc::kAccess == rpc::Access::kPerOperation) {
    return RunBatch<Request, Response>;
  } else if constexpr (IsLookup<Rpc>) {
    return RunLookup<Request>;
  } else if constexpr (WaitsForDisk<Rpc>) {
    return RunWithDisk<Request, Response>;
  } else {
    return RunAtOnce<Request, Response>;
  }
}

template <typename Rpc>
constexpr Method MakeMethod() {
  using enum Method::Shape;
  if constexpr (rpc::IsConversation<Rpc>) {
    return {Rpc::kPath, Rpc::kAccess, kConversation, nullptr,
            OpenConversation<Rpc>};
  } else {
    return {Rpc::kPath, Rpc::kAccess,
            std::is_same_v<Rpc, rpc::Pipeline> ? kPipeline : kUnary,
            RunOf<Rpc>(), nullptr};
  }
}

#define DEPCACHE_METHOD(name, ...) MakeMethod<rpc::name>(),
constexpr Method kMethods[] = {DEPCACHE_RPCS(DEPCACHE_METHOD, DEPCACHE_METHOD)};
#undef DEPCACHE_METHOD

}  // namespace

absl::Span<const Method> Methods() { return kMethods; }

}  // namespace depcache::service
