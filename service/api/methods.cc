// The table of RPCs.

#include <algorithm>

#include "service/api/batch.h"
#include "service/api/executor.h"
#include "service/api/handlers.h"
#include "service/api/lookups.h"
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
  if (status.ok()) {
    response.Count(Send(*response, responder));
  } else {
    response.Discard();
    responder.Fail(status);
  }
  return 0;
}

template <typename Request, typename Response>
size_t RunRead(storage::Cache& cache, Rights rights, grpc::ByteBuffer& bytes,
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

// NOLINTBEGIN(bugprone-macro-parentheses): `run` names a template.
#define DEPCACHE_METHOD(name, run) \
  "/depcache.v1.CacheService/" #name, run<v1::name##Request, v1::name##Response>
// NOLINTEND(bugprone-macro-parentheses)

// Batch and Pipeline check the rights again for each operation.
constexpr Method kMethods[] = {
    {DEPCACHE_METHOD(Get, RunRead), Rights::kReadOnly},
    {DEPCACHE_METHOD(BatchGet, RunRead), Rights::kReadOnly},
    {DEPCACHE_METHOD(Set, RunAtOnce)},
    {DEPCACHE_METHOD(Delete, RunAtOnce)},
    {DEPCACHE_METHOD(Touch, RunAtOnce)},
    {DEPCACHE_METHOD(Increment, RunAtOnce)},
    {DEPCACHE_METHOD(ReleaseLease, RunAtOnce)},
    {DEPCACHE_METHOD(AddDependency, RunAtOnce)},
    {DEPCACHE_METHOD(AddTag, RunAtOnce)},
    {DEPCACHE_METHOD(InvalidateTag, RunWithDisk)},
    {DEPCACHE_METHOD(InvalidateNamespace, RunWithDisk)},
    {DEPCACHE_METHOD(Flush, RunWithDisk)},
    {DEPCACHE_METHOD(GetVersions, RunWithDisk), Rights::kReadOnly},
    {DEPCACHE_METHOD(QueryDimension, RunAtOnce), Rights::kReadOnly},
    {DEPCACHE_METHOD(Batch, RunBatch), Rights::kReadOnly},
    {DEPCACHE_METHOD(Pipeline, RunBatch), Rights::kReadOnly,
     /*streaming=*/true},
    {DEPCACHE_METHOD(Inspect, RunAtOnce), Rights::kReadOnly},
    {DEPCACHE_METHOD(GetStats, RunAtOnce), Rights::kReadOnly},
};

#undef DEPCACHE_METHOD

}  // namespace

absl::Span<const Method> Methods() { return kMethods; }

const Method& MethodNamed(std::string_view name) {
  return *std::find_if(
      std::begin(kMethods), std::end(kMethods),
      [&](const Method& method) { return method.name() == name; });
}

}  // namespace depcache::service
