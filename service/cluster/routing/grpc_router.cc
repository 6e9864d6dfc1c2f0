#include "service/cluster/routing/grpc_router.h"

#include <algorithm>
#include <array>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "common/status_macros.h"
#include "service/api/handlers.h"
#include "service/api/wire/batch_reader.h"
#include "service/api/wire/wire.h"
#include "service/api/wire/wire_format.h"
#include "service/cluster/edges/inspection.h"
#include "service/cluster/routing/cluster_listings.h"
#include "service/cluster/routing/cluster_watch.h"
#include "service/cluster/routing/ownership.h"
#include "service/cluster/routing/routed_batch.h"

namespace depcache::service::cluster {
namespace {

// All of a request in one piece, which `bytes` then holds too.
grpc::Slice PeekWhole(grpc::ByteBuffer& bytes) {
  grpc::Slice whole;
  if (bytes.TrySingleSlice(&whole).ok()) return whole;
  whole = TakeWhole(bytes);
  grpc::ByteBuffer joined(&whole, 1);
  bytes.Swap(&joined);
  return whole;
}

// These two let go of their copy of a request before it is routed.

template <typename Rpc>
absl::Status CheckParses(std::string_view bytes) {
  v1::Operation operation;
  DEPCACHE_RETURN_IF_ERROR(CheckListSizes(bytes, operation));
  if (ParseView(bytes, operation)) return absl::OkStatus();
  return MalformedRequest(Rpc::Request::descriptor()->full_name());
}

absl::Status SplitBatch(grpc::ByteBuffer& request, const char* type_name,
                        std::vector<std::string>& operations) {
  const grpc::Slice whole = TakeWhole(request);
  BatchReader reader;
  DEPCACHE_RETURN_IF_ERROR(reader.Read(ViewOf(whole), type_name));
  for (const BatchReader::Step& step : reader.steps())
    operations.emplace_back(step.bytes);
  return absl::OkStatus();
}

template <typename Rpc>
void Unwrap(v1::OperationResult& result, Responder& responder) {
  if (result.has_error()) {
    return responder.Fail({static_cast<absl::StatusCode>(result.error().code()),
                           result.error().message()});
  }
  if (result.kind_case() != Rpc::kField)
    return responder.Fail(
        absl::InternalError("a member gave the wrong kind of result"));
  Send(Rpc::In(result), responder);
}

// Every member has all the versions, but shows one only once all have applied
// it. Otherwise a client could see a version here, and then an older one, or an
// item that it has killed, on another member.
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

Started GrpcRouter::Execute(const Method& method, Rights rights,
                            grpc::ByteBuffer& request, Responder& responder) {
#define DEPCACHE_BEGIN(name, ...) &GrpcRouter::Begin<rpc::name>,
  static constexpr std::array kBegin = {
      DEPCACHE_RPCS(DEPCACHE_BEGIN, DEPCACHE_BEGIN)};
#undef DEPCACHE_BEGIN
  return (this->*kBegin[IndexOf(method)])(method, {rights, request, responder});
}

Opened GrpcRouter::Open(const Method& method, Rights rights,
                        Conversation::Wake wake) {
  DEPCACHE_RETURN_IF_ERROR(local_.serving.CheckServing());
  if (&method == &MethodOf<rpc::Watch>())
    return OpenClusterWatch(local_, std::move(wake));
  return LocalExecutor(local_.cache).Open(method, rights, std::move(wake));
}

template <typename Rpc>
Started GrpcRouter::Begin(const Method& method, Call call) {
  if constexpr (rpc::IsOperation<Rpc> ||
                Rpc::kRoute == rpc::Route::kPerOperation) {
    std::optional<Started> started;
    grpc::Slice whole = PeekWhole(call.request);
    const auto run_if_own = [&](int64_t self, const View& view) {
      Ownership ownership(view, self, local_.cache.remote());
      if constexpr (rpc::IsOperation<Rpc>) {
        ownership.AddOperation(Rpc::kField, ViewOf(whole));
      } else {
        ownership.AddBatch(ViewOf(whole));
      }
      // The handler lets go of the request as soon as it has parsed it.
      whole = grpc::Slice();
      if (ownership.foreign()) call.slots_revision = view.revision();
      if (ownership.runs_here()) {
        started =
            LocalExecutor(local_.cache)
                .Execute(method, call.rights, call.request, call.responder);
      }
      return absl::OkStatus();
    };
    // Route reports it if this member is not serving.
    local_.serving.WhileServing(run_if_own).IgnoreError();
    if (started) return *started;
  }
  const size_t bytes = call.request.Length();
  if (const absl::Status status = Route<Rpc>(call); !status.ok())
    call.responder.Fail(status);
  return {.held_bytes = bytes, .in_effect = false};
}

template <typename Rpc>
absl::Status GrpcRouter::Route(const Call& call) {
  using Request = typename Rpc::Request;
  DEPCACHE_RETURN_IF_ERROR(CheckAccess(Rpc::kAccess, call.rights));
  // Statistics are how an operator finds out why a member is not serving.
  if (!std::is_same_v<Rpc, rpc::GetStats>)
    DEPCACHE_RETURN_IF_ERROR(local_.serving.CheckServing());
  if constexpr (rpc::IsOperation<Rpc>) {
    return RouteOperation<Rpc>(call);
  } else if constexpr (Rpc::kRoute == rpc::Route::kPerOperation) {
    return RouteBatch(call, Request::descriptor()->full_name().c_str());
  } else if constexpr (rpc::IsConversation<Rpc>) {
    return absl::InternalError("a conversation has no single answer");
  } else {
    Request request;
    DEPCACHE_RETURN_IF_ERROR(Parse(call.request, request));
    return Answer(call, std::move(request));
  }
}

template <typename Rpc>
absl::Status GrpcRouter::RouteOperation(const Call& call) {
  std::vector<std::string> operations(1);
  AppendBytesField(Rpc::kField, ViewOf(TakeWhole(call.request)), operations[0]);
  DEPCACHE_RETURN_IF_ERROR(CheckParses<Rpc>(operations[0]));
  Spawn(RouteOperations(local_, forwarder_, publisher_, call.rights,
                        call.responder, std::move(operations)),
        [&responder =
             call.responder](absl::StatusOr<v1::BatchResponse> response) {
          if (!response.ok()) return responder.Fail(response.status());
          Unwrap<Rpc>(*response->mutable_results(0), responder);
        });
  return absl::OkStatus();
}

absl::Status GrpcRouter::RouteBatch(const Call& call, const char* type_name) {
  static_assert(int{v1::PipelineResponse::kSlotsRevisionFieldNumber} ==
                v1::BatchResponse::kSlotsRevisionFieldNumber);
  std::vector<std::string> operations;
  DEPCACHE_RETURN_IF_ERROR(SplitBatch(call.request, type_name, operations));
  Spawn(RouteOperations(local_, forwarder_, publisher_, call.rights,
                        call.responder, std::move(operations)),
        [send = SendTo<v1::BatchResponse>(call.responder),
         revision =
             call.slots_revision](absl::StatusOr<v1::BatchResponse> response) {
          if (response.ok()) response->set_slots_revision(revision);
          send(response);
        });
  return absl::OkStatus();
}

absl::Status GrpcRouter::Answer(const Call& call,
                                const v1::FlushRequest& /*request*/) {
  publisher_.Invalidate(
      storage::Scope::kEverything, {}, {},
      [&responder = call.responder](
          const absl::StatusOr<Publisher::Versions>& versions) {
        if (!versions.ok()) return responder.Fail(versions.status());
        Send(v1::FlushResponse(), responder);
      });
  return absl::OkStatus();
}

absl::Status GrpcRouter::Answer(const Call& call,
                                v1::QueryDimensionRequest request) {
  Spawn(forwarder_.Query(std::move(request)),
        SendTo<v1::QueryDimensionResponse>(call.responder));
  return absl::OkStatus();
}

absl::Status GrpcRouter::Answer(const Call& call,
                                const v1::InspectRequest& request) {
  Spawn(InspectInCluster(local_, forwarder_, request),
        SendTo<v1::InspectResponse>(call.responder));
  return absl::OkStatus();
}

absl::Status GrpcRouter::Answer(const Call& call,
                                v1::GetVersionsRequest request) {
  Spawn(ReadVersions(local_, std::move(request)),
        SendTo<v1::GetVersionsResponse>(call.responder));
  return absl::OkStatus();
}

absl::Status GrpcRouter::Answer(const Call& call, v1::ListKeysRequest request) {
  Spawn(ListKeysInCluster(forwarder_, std::move(request)),
        SendTo<v1::ListKeysResponse>(call.responder));
  return absl::OkStatus();
}

absl::Status GrpcRouter::Answer(const Call& call, v1::GetTopRequest request) {
  Spawn(GetTopInCluster(forwarder_, std::move(request)),
        SendTo<v1::GetTopResponse>(call.responder));
  return absl::OkStatus();
}

absl::Status GrpcRouter::Answer(const Call& call,
                                const v1::GetStatsRequest& request) {
  v1::GetStatsResponse response;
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

absl::Status GrpcRouter::Answer(const Call& call,
                                const v1::GetSlotsRequest& /*request*/) {
  v1::GetSlotsResponse response;
  const ServingState::Place place = local_.serving.place();
  response.set_revision(place.view->revision());
  const std::vector<Member>& members = place.view->members();
  for (const Member& member : members) response.add_addresses(member.address);
  for (size_t slot = 0; slot < kSlotCount && !members.empty(); ++slot)
    response.add_owners(&place.view->OwnerOf(slot) - members.data());
  Send(response, call.responder);
  return absl::OkStatus();
}

}  // namespace depcache::service::cluster
