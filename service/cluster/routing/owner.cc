#include "service/cluster/routing/owner.h"

#include <algorithm>
#include <string>
#include <utility>

#include "common/status_macros.h"
#include "depcache/v1/cache.pb.h"
#include "service/api/wire/wire.h"
#include "service/api/wire/wire_format.h"
#include "service/memcached/changes.h"
#include "service/memcached/retrieval.h"
#include "storage/limits.h"

namespace depcache::service::cluster {
namespace {

// For requests that are answered before Execute returns.
class Capture final : public Responder {
 public:
  void Respond(grpc::ByteBuffer& response) override {
    result = std::string(ViewOf(TakeWhole(response)));
  }
  void Fail(const absl::Status& status) override { result = status; }

  absl::StatusOr<std::string> result;
};

// Invalidations go through etcd; one that ran here would reach no other member.
bool IsForOneNode(std::string_view operation) {
  for (FieldReader field(operation); field.Next();) {
    if (field.tag() == BytesTag(v1::Operation::kInvalidateTag) ||
        field.tag() == BytesTag(v1::Operation::kInvalidateNamespace)) {
      return false;
    }
  }
  return true;
}

absl::Status NotForwardable() {
  return absl::InvalidArgumentError("that cannot be forwarded to one member");
}

}  // namespace

Owner::Owner(LocalMember& local)
    : local_(local), executor_(local.cache), text_port_(local.cache, 0) {}

absl::StatusOr<peer::ForwardResponse> Owner::Run(
    const peer::ForwardRequest& request) {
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
        ran = RunPieces(request, response);
        return absl::OkStatus();
      });
  if (absl::IsUnavailable(routed))
    return absl::AbortedError("the member that owns the key is not serving");
  DEPCACHE_RETURN_IF_ERROR(routed);
  DEPCACHE_RETURN_IF_ERROR(ran);
  return response;
}

absl::Status Owner::RunPieces(const peer::ForwardRequest& request,
                              peer::ForwardResponse& response) {
  if (request.kind() == peer::KIND_OPERATION)
    return RunOperations(request, response);
  if (request.kind() == peer::KIND_MEMCACHED)
    return RunCommands(request, response);
  const bool inspect = request.kind() == peer::KIND_INSPECT;
  if ((!inspect && request.kind() != peer::KIND_QUERY_DIMENSION) ||
      request.pieces_size() != 1) {
    return NotForwardable();
  }
  absl::StatusOr<std::string> reply = RunMethod(
      inspect ? "Inspect" : "QueryDimension", false, request.pieces(0));
  DEPCACHE_RETURN_IF_ERROR(reply.status());
  response.add_replies(*std::move(reply));
  return absl::OkStatus();
}

absl::Status Owner::RunOperations(const peer::ForwardRequest& request,
                                  peer::ForwardResponse& response) {
  std::string batch;
  for (const std::string& piece : request.pieces()) {
    if (!IsForOneNode(piece)) return NotForwardable();
    AppendBytesField(v1::BatchRequest::kOperationsFieldNumber, piece, batch);
  }
  const absl::StatusOr<std::string> results =
      RunMethod("Batch", request.may_write(), batch);
  DEPCACHE_RETURN_IF_ERROR(results.status());
  for (FieldReader result(*results); result.Next();)
    response.add_replies()->assign(result.bytes());
  return absl::OkStatus();
}

absl::Status Owner::RunCommands(const peer::ForwardRequest& request,
                                peer::ForwardResponse& response) {
  if (!request.may_write()) return ChangeDenied();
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
    if (bytes > storage::kMaxMessageBytes)
      return ResponseTooLarge(bytes, storage::kMaxMessageBytes,
                              storage::kMaxMessageBytes);
  }
  return absl::OkStatus();
}

absl::StatusOr<std::string> Owner::RunMethod(const char* name, bool may_write,
                                             std::string_view request) {
  const grpc::Slice slice(request.data(), request.size(),
                          grpc::Slice::STATIC_SLICE);
  grpc::ByteBuffer bytes(&slice, 1);
  Capture capture;
  executor_.Execute(MethodNamed(name),
                    may_write ? Rights::kReadWrite : Rights::kReadOnly, bytes,
                    capture);
  return std::move(capture.result);
}

}  // namespace depcache::service::cluster
