#include "service/cluster/routing/grpc_router.h"

#include <algorithm>
#include <map>
#include <string>
#include <utility>

#include "common/status_macros.h"
#include "service/api/handlers.h"
#include "service/api/wire/batch_reader.h"
#include "service/api/wire/wire.h"
#include "service/api/wire/wire_format.h"
#include "service/cluster/routing/routed_batch.h"

namespace depcache::service::cluster {
namespace {

// The field of Operation that holds the request of `method`, or null.
const google::protobuf::FieldDescriptor* OperationFieldOf(
    const Method& method) {
  const google::protobuf::Descriptor& operation = *v1::Operation::descriptor();
  for (int i = 0; i < operation.field_count(); ++i) {
    const std::string_view type = operation.field(i)->message_type()->name();
    if (type.starts_with(method.name()) &&
        type.substr(method.name().size()) == "Request") {
      return operation.field(i);
    }
  }
  return nullptr;
}

void Unwrap(const v1::OperationResult& result, Responder& responder) {
  if (result.has_error()) {
    return responder.Fail({static_cast<absl::StatusCode>(result.error().code()),
                           result.error().message()});
  }
  const auto* field =
      v1::OperationResult::descriptor()->FindFieldByNumber(result.kind_case());
  if (field == nullptr)
    return responder.Fail(absl::InternalError("a member gave an empty result"));
  Send(v1::OperationResult::GetReflection()->GetMessage(result, field),
       responder);
}

// Every member has all the versions, but shows one only once all have applied
// it. Otherwise a client could see a version here, and then an older one, or an
// item that it has killed, on another node.
Task<absl::StatusOr<v1::GetVersionsResponse>> ReadVersions(
    LocalMember& local, v1::GetVersionsRequest request) {
  const int64_t self = local.serving.place().self;
  const storage::Version base = local.base;
  Gather<absl::StatusOr<v1::GetVersionsResponse>> read;
  Start(local.cache, request, read.Add());
  co_await read.All();
  if (!read[0].ok()) co_return read[0].status();
  if (local.base != base)
    co_return co_await ReadVersions(local, std::move(request));

  int64_t revision = 0;
  for (const storage::Version version : read[0]->tag_versions())
    revision = std::max(revision, version - base);
  for (const storage::Version version : read[0]->namespace_versions())
    revision = std::max(revision, version - base);
  if (revision > local.confirmed) {
    const absl::Status status =
        co_await AwaitAllMembers(local, self, revision, local.DeadlineForAll());
    if (!status.ok()) co_return status;
  }
  co_return std::move(read[0]);
}

template <typename Response>
auto SendTo(Responder& responder) {
  return [&responder](const absl::StatusOr<Response>& response) {
    if (!response.ok()) return responder.Fail(response.status());
    Send(*response, responder);
  };
}

}  // namespace

GrpcRouter::GrpcRouter(LocalMember& local, Forwarder& forwarder,
                       Publisher& publisher)
    : local_(local), forwarder_(forwarder), publisher_(publisher) {
  const std::map<std::string_view, Route> others = {
      {"Batch", &GrpcRouter::RouteBatch},
      {"Pipeline", &GrpcRouter::RouteBatch},
      {"Flush", &GrpcRouter::RouteFlush},
      {"QueryDimension", &GrpcRouter::RouteQuery},
      {"Inspect", &GrpcRouter::RouteInspect},
      {"GetVersions", &GrpcRouter::AnswerVersions},
      {"GetStats", &GrpcRouter::AnswerStats}};
  // A new method that has no route stops a member from starting.
  for (const Method& method : Methods()) {
    routes_.push_back(OperationFieldOf(method) != nullptr
                          ? &GrpcRouter::RouteOperation
                          : others.at(method.name()));
  }
}

size_t GrpcRouter::Execute(const Method& method, Rights rights,
                           grpc::ByteBuffer& request, Responder& responder) {
  const size_t bytes = request.Length();
  const Route route = routes_[&method - Methods().data()];
  absl::Status status =
      rights < method.needs ? ChangeDenied() : absl::OkStatus();
  // Statistics are how an operator finds out why a node is not serving.
  if (route != &GrpcRouter::AnswerStats)
    status.Update(local_.serving.CheckServing());
  if (status.ok())
    status = (this->*route)({method, rights, request, responder});
  if (!status.ok()) responder.Fail(status);
  return bytes;
}

absl::Status GrpcRouter::RouteOperation(const Call& call) {
  const google::protobuf::FieldDescriptor& field =
      *OperationFieldOf(call.method);
  std::vector<std::string> operations(1);
  AppendBytesField(field.number(), ViewOf(TakeWhole(call.request)),
                   operations[0]);
  v1::Operation operation;
  DEPCACHE_RETURN_IF_ERROR(CheckListSizes(operations[0], operation));
  if (!ParseView(operations[0], operation))
    return MalformedRequest(field.message_type()->full_name());
  Spawn(RouteOperations(forwarder_, publisher_, call.rights, call.responder,
                        std::move(operations)),
        [&responder = call.responder](const v1::BatchResponse& response) {
          Unwrap(response.results(0), responder);
        });
  return absl::OkStatus();
}

absl::Status GrpcRouter::RouteBatch(const Call& call) {
  const grpc::Slice request = TakeWhole(call.request);
  BatchReader reader;
  DEPCACHE_RETURN_IF_ERROR(reader.Read(
      ViewOf(request), call.method.streaming ? "depcache.v1.PipelineRequest"
                                             : "depcache.v1.BatchRequest"));
  std::vector<std::string> operations;
  for (const BatchReader::Step& step : reader.steps())
    operations.emplace_back(step.bytes);
  Spawn(RouteOperations(forwarder_, publisher_, call.rights, call.responder,
                        std::move(operations)),
        [&responder = call.responder](const v1::BatchResponse& response) {
          Send(response, responder);
        });
  return absl::OkStatus();
}

absl::Status GrpcRouter::RouteFlush(const Call& call) {
  v1::FlushRequest request;
  DEPCACHE_RETURN_IF_ERROR(Parse(call.request, request));
  publisher_.Invalidate(
      storage::Scope::kEverything, {}, {},
      [&responder = call.responder](
          const absl::StatusOr<Publisher::Versions>& versions) {
        if (!versions.ok()) return responder.Fail(versions.status());
        Send(v1::FlushResponse(), responder);
      });
  return absl::OkStatus();
}

absl::Status GrpcRouter::RouteQuery(const Call& call) {
  v1::QueryDimensionRequest request;
  DEPCACHE_RETURN_IF_ERROR(Parse(call.request, request));
  Spawn(forwarder_.Query(std::move(request)),
        SendTo<v1::QueryDimensionResponse>(call.responder));
  return absl::OkStatus();
}

absl::Status GrpcRouter::RouteInspect(const Call& call) {
  v1::InspectRequest request;
  DEPCACHE_RETURN_IF_ERROR(Parse(call.request, request));
  Spawn(forwarder_.Deliver(
            peer::KIND_INSPECT, call.rights,
            {{SlotOf(request.key()), request.SerializeAsString()}}),
        [&responder = call.responder](const Replies& replies) {
          if (!replies[0].ok()) return responder.Fail(replies[0].status());
          const grpc::Slice slice(*replies[0]);
          grpc::ByteBuffer bytes(&slice, 1);
          responder.Respond(bytes);
        });
  return absl::OkStatus();
}

absl::Status GrpcRouter::AnswerVersions(const Call& call) {
  v1::GetVersionsRequest request;
  DEPCACHE_RETURN_IF_ERROR(Parse(call.request, request));
  Spawn(ReadVersions(local_, std::move(request)),
        SendTo<v1::GetVersionsResponse>(call.responder));
  return absl::OkStatus();
}

absl::Status GrpcRouter::AnswerStats(const Call& call) {
  v1::GetStatsRequest request;
  v1::GetStatsResponse response;
  DEPCACHE_RETURN_IF_ERROR(Parse(call.request, request));
  DEPCACHE_RETURN_IF_ERROR(
      Handle({local_.cache, call.rights}, request, response));
  v1::Cluster& cluster = *response.mutable_cluster();
  cluster.set_name(local_.options.name);
  cluster.set_serving(local_.serving.CheckServing().ok());
  cluster.set_revision(local_.applied.value());
  const ServingState::Place place = local_.serving.place();
  for (const Member& member : place.view->members()) {
    v1::Member& listed = *cluster.add_members();
    listed.set_address(member.address);
    listed.set_answering(member.id == place.self);
    listed.set_joined_revision(member.joined);
    for (size_t slot = 0; slot < kSlotCount; ++slot) {
      if (place.view->Owns(member.id, slot))
        listed.set_slots(listed.slots() + 1);
    }
  }
  Send(response, call.responder);
  return absl::OkStatus();
}

}  // namespace depcache::service::cluster
