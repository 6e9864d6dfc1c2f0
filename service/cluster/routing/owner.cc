#include "service/cluster/routing/owner.h"

#include <algorithm>
#include <string>
#include <utility>

#include "common/status_macros.h"
#include "depcache/v1/cache.pb.h"
#include "service/api/wire/wire.h"
#include "service/api/wire/wire_format.h"
#include "service/grpc/response_room.h"
#include "service/memcached/changes.h"
#include "service/memcached/retrieval.h"
#include "storage/limits.h"

namespace depcache::service::cluster {
namespace {

// For requests that are answered before Execute returns.
class Capture final : public Responder {
 public:
  explicit Capture(size_t room) : room_(room) {}

  void Respond(grpc::ByteBuffer& response) override {
    result = std::string(ViewOf(TakeWhole(response)));
  }
  void Fail(const absl::Status& status) override { result = status; }
  size_t Room() const override { return room_; }

  absl::StatusOr<std::string> result;

 private:
  const size_t room_;
};

// Invalidations go through etcd; one that ran here would reach no other member.
bool IsForOneNode(std::string_view operation) {
  for (FieldReader field(operation); field.Next();) {
    const bool invalidates = rpc::VisitKind(
        static_cast<v1::Operation::KindCase>(field.tag() >> 3),
        []<typename Rpc>(Rpc) {
          return Rpc::kRoute == rpc::Route::kInvalidation;
        },
        [] { return false; });
    if (invalidates) return false;
  }
  return true;
}

Rights RightsOf(const peer::ForwardRequest& request) {
  return request.may_write() ? Rights::kReadWrite : Rights::kReadOnly;
}

absl::Status NotForwardable() {
  return absl::InvalidArgumentError("that cannot be forwarded to one member");
}

}  // namespace

Owner::Owner(LocalMember& local, const BufferPool& buffers)
    : local_(local),
      buffers_(buffers),
      executor_(local.cache),
      text_port_(local.cache, 0) {}

absl::StatusOr<peer::ForwardResponse> Owner::Run(
    const peer::ForwardRequest& request) {
  size_t room = ResponseRoom(buffers_);
  if (request.room() != 0)
    room = std::clamp<size_t>(request.room(), Responder::kLeastRoom, room);
  peer::ForwardResponse response;
  absl::Status ran;
  const absl::Status routed =
      local_.serving.WhileServing([&](int64_t self, const View& view) {
        const auto owned = [&](uint32_t slot) { return view.Owns(self, slot); };
        if (request.member() != self ||
            (request.view() != 0 && request.view() != view.fingerprint()) ||
            !std::all_of(request.slots().begin(), request.slots().end(),
                         owned)) {
          return absl::AbortedError("the members are changing");
        }
        ran = RunPieces(request, room, response);
        return absl::OkStatus();
      });
  if (absl::IsUnavailable(routed))
    return absl::AbortedError("the member that owns the key is not serving");
  DEPCACHE_RETURN_IF_ERROR(routed);
  DEPCACHE_RETURN_IF_ERROR(ran);
  return response;
}

absl::Status Owner::RunPieces(const peer::ForwardRequest& request, size_t room,
                              peer::ForwardResponse& response) {
  if (request.kind() == peer::KIND_OPERATION)
    return RunOperations(request, room, response);
  if (request.kind() == peer::KIND_MEMCACHED)
    return RunCommands(request, room, response);
  const bool inspect = request.kind() == peer::KIND_INSPECT;
  if ((!inspect && request.kind() != peer::KIND_QUERY_DIMENSION) ||
      request.pieces_size() != 1) {
    return NotForwardable();
  }
  absl::StatusOr<std::string> reply = RunMethod(
      inspect ? MethodOf<rpc::Inspect>() : MethodOf<rpc::QueryDimension>(),
      RightsOf(request), request.pieces(0), room);
  DEPCACHE_RETURN_IF_ERROR(reply.status());
  response.add_replies(*std::move(reply));
  return absl::OkStatus();
}

absl::Status Owner::RunOperations(const peer::ForwardRequest& request,
                                  size_t room,
                                  peer::ForwardResponse& response) {
  std::string batch;
  batch.reserve(request.ByteSizeLong());
  for (const std::string& piece : request.pieces()) {
    if (!IsForOneNode(piece)) return NotForwardable();
    AppendBytesField(v1::BatchRequest::kOperationsFieldNumber, piece, batch);
  }
  const absl::StatusOr<std::string> results =
      RunMethod(MethodOf<rpc::Batch>(), RightsOf(request), batch, room);
  DEPCACHE_RETURN_IF_ERROR(results.status());
  for (FieldReader result(*results); result.Next();)
    response.add_replies()->assign(result.bytes());
  return absl::OkStatus();
}

absl::Status Owner::RunCommands(const peer::ForwardRequest& request,
                                size_t room, peer::ForwardResponse& response) {
  DEPCACHE_RETURN_IF_ERROR(
      CheckAccess(rpc::Access::kChange, RightsOf(request)));
  size_t bytes = 0;
  // A piece is a command line, and then its data, without the line endings of
  // either.
  for (const std::string_view piece : request.pieces()) {
    const std::string_view line = piece.substr(0, piece.find('\n'));
    const memcached::Command command = memcached::ParseCommand(line);
    if (command.retrieves()) {
      response.add_replies(memcached::RetrieveOne(text_port_, command));
    } else if (command.error.empty() && !command.key.empty()) {
      response.add_replies(memcached::RunChange(
          text_port_, command,
          piece.substr(std::min(line.size() + 1, piece.size()))));
    } else {
      return NotForwardable();
    }
    bytes += response.replies().rbegin()->size();
    if (bytes > room) return ResponseTooLarge(bytes, room, room);
  }
  return absl::OkStatus();
}

absl::StatusOr<std::string> Owner::RunMethod(const Method& method,
                                             Rights rights,
                                             std::string_view request,
                                             size_t room) {
  const grpc::Slice slice(request.data(), request.size(),
                          grpc::Slice::STATIC_SLICE);
  grpc::ByteBuffer bytes(&slice, 1);
  Capture capture(room);
  executor_.Execute(method, rights, bytes, capture);
  return std::move(capture.result);
}

}  // namespace depcache::service::cluster
