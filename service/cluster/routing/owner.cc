#include "service/cluster/routing/owner.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "common/status_macros.h"
#include "depcache/v1/cache.pb.h"
#include "service/api/listings.h"
#include "service/api/wire/wire.h"
#include "service/api/wire/wire_format.h"
#include "service/cluster/edges/needs.h"
#include "service/cluster/edges/questions.h"
#include "service/cluster/routing/ownership.h"
#include "service/grpc/response_room.h"
#include "service/memcached/changes.h"
#include "service/memcached/retrieval.h"
#include "storage/holds/holds.h"
#include "storage/limits.h"
#include "storage/observe/observer.h"

namespace depcache::service::cluster {
namespace {

// For requests that are answered before Execute returns.
class Capture final : public Responder {
 public:
  Capture(size_t room, storage::Recalls& recalls)
      : room_(room), recalls_(recalls) {}

  void Respond(grpc::ByteBuffer& response) override {
    result = std::string(ViewOf(TakeWhole(response)));
  }
  void Fail(const absl::Status& status) override { result = status; }
  size_t Room() const override { return room_; }
  bool AwaitsItself(const storage::Recalls& recalls) override {
    for (const auto& [holder, number] : recalls) recalls_.Add(holder, number);
    return true;
  }

  absl::StatusOr<std::string> result;

 private:
  const size_t room_;
  storage::Recalls& recalls_;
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

// A check is in vain if the item has new remote ancestors by its end.
constexpr int kMaxChecks = 16;

absl::Status KeepsChanging() {
  return absl::UnavailableError(
      "the key's dependencies change faster than they can be checked");
}

bool ParseOnlyPiece(const peer::ForwardRequest& request,
                    google::protobuf::MessageLite& piece) {
  return request.pieces_size() == 1 && piece.ParseFromString(request.pieces(0));
}

}  // namespace

Owner::Owner(LocalMember& local, const BufferPool& buffers)
    : local_(local),
      buffers_(buffers),
      executor_(local.cache),
      text_port_(local.cache, 0) {}

void Owner::Job::Fail(const absl::Status& status) {
  peer::Failure& failure = *response.add_failures();
  failure.set_piece(next());
  failure.set_code(status.raw_code());
  failure.set_message(std::string(status.message()));
  response.add_replies();
}

Task<absl::StatusOr<peer::ForwardResponse>> Owner::Run(
    peer::ForwardRequest request) {
  size_t room = ResponseRoom(buffers_);
  if (request.room() != 0)
    room = std::clamp<size_t>(request.room(), Responder::kLeastRoom, room);
  Job job{std::move(request), room};
  if (job.request.kind() == peer::KIND_LIST_KEYS ||
      job.request.kind() == peer::KIND_GET_TOP) {
    Task<absl::Status> answer =
        job.request.kind() == peer::KIND_GET_TOP ? GetTop(job) : ListKeys(job);
    const absl::Status status = co_await std::move(answer);
    if (!status.ok()) co_return status;
    co_return std::move(job.response);
  }
  const bool query = job.request.kind() == peer::KIND_QUERY_DIMENSION;
  bool remote = false;
  absl::Status status;
  const absl::Status routed =
      AsOwnerOf(job, /*alone=*/false, [&](int64_t self, const View& view) {
        remote = MeetsRemoteEdge(job, self, view);
        if (query || !remote)
          status = RunPieces(job, job.request.pieces_size());
      });
  status.Update(routed);
  if (status.ok() && remote) {
    if (query) {
      status = co_await CheckMatches(job);
    } else {
      co_await RunChecked(job);
    }
  }
  if (!job.recalls.empty()) {
    Gather<absl::Status> recalled;
    local_.cache.holds().Await(job.recalls, recalled.Add());
    co_await recalled.All();
    status.Update(recalled[0]);
  }
  if (!status.ok()) co_return status;
  co_return std::move(job.response);
}

absl::Status Owner::AsOwnerOf(
    Job& job, bool alone, absl::FunctionRef<void(int64_t, const View&)> work) {
  const peer::ForwardRequest& request = job.request;
  const auto if_owner = [&](int64_t self, const View& view) {
    const auto owned = [&](uint32_t slot) { return view.Owns(self, slot); };
    const bool owns =
        job.owned_in == view.fingerprint() ||
        std::all_of(request.slots().begin(), request.slots().end(), owned);
    if (request.member() != self || !owns ||
        (request.view() != 0 && request.view() != view.fingerprint())) {
      return MembersAreChanging();
    }
    job.owned_in = view.fingerprint();
    work(self, view);
    return absl::OkStatus();
  };
  return AsOwner(alone ? local_.serving.WhileServingAlone(if_owner)
                       : local_.serving.WhileServing(if_owner));
}

bool Owner::MeetsRemoteEdge(const Job& job, int64_t self,
                            const View& view) const {
  const storage::RemoteEdges& edges = local_.cache.remote();
  const peer::Kind kind = job.request.kind();
  if (kind == peer::KIND_QUERY_DIMENSION) return edges.any();
  const auto meets = [&](const std::string& piece) {
    if (kind == peer::KIND_OPERATION) {
      Ownership ownership(view, self, edges);
      ownership.AddOperation(piece);
      if (ownership.runs_here()) return false;
    }
    return InvolvesRemoteEdge(edges, NeedsOf(kind, piece));
  };
  return std::any_of(job.request.pieces().begin(), job.request.pieces().end(),
                     meets);
}

Checker Owner::MakeChecker() const {
  return {local_.cache.remote(), [&local = local_](Questions questions) {
            return AskMembers(local, std::move(questions));
          }};
}

Task<bool> Owner::RunChecked(Job& job) {
  std::vector<Needs> needs;
  for (const std::string& piece : job.request.pieces())
    needs.push_back(NeedsOf(job.request.kind(), piece));
  Checker checker = MakeChecker();
  for (int checks = 1; !job.done(); ++checks) {
    const int first = job.next();
    co_await checker.Check(absl::MakeConstSpan(needs).subspan(first));
    const absl::Status status = Advance(job, needs, checker);
    while (!status.ok() && !job.done()) job.Fail(status);
    if (job.next() == first && checks == kMaxChecks) job.Fail(KeepsChanging());
    if (job.next() != first) checks = 0;
  }
  co_return true;
}

absl::Status Owner::Advance(Job& job, absl::Span<const Needs> needs,
                            Checker& checker) {
  Checker::Verdict verdict;
  const auto run_together = [&](int64_t /*self*/, const View& /*view*/) {
    int end = job.next();
    for (; end < job.request.pieces_size(); ++end) {
      verdict = checker.Judge(needs[end]);
      if (!verdict.may_run() || verdict.inputs) break;
    }
    // The pieces before it may replace the item that could not be checked.
    if (end > job.next() && !verdict.status.ok()) verdict = {};
    RunOrFail(job, end);
  };
  const auto run_alone = [&](int64_t /*self*/, const View& /*view*/) {
    verdict = checker.Judge(needs[job.next()]);
    if (!verdict.may_run()) return;
    local_.cache.remote().WithInputs(
        verdict.inputs.value_or(storage::RemoteInputs()),
        [&] { RunOrFail(job, job.next() + 1); });
  };
  while (!job.done() && !verdict.needs_check) {
    DEPCACHE_RETURN_IF_ERROR(AsOwnerOf(job, /*alone=*/false, run_together));
    if (verdict.inputs)
      DEPCACHE_RETURN_IF_ERROR(AsOwnerOf(job, /*alone=*/true, run_alone));
    if (!verdict.status.ok()) job.Fail(verdict.status);
  }
  return absl::OkStatus();
}

Task<absl::Status> Owner::CheckMatches(Job& job) {
  v1::QueryDimensionRequest query;
  v1::QueryDimensionResponse page;
  query.ParseFromString(job.request.pieces(0));
  page.ParseFromString(job.response.replies(0));
  const bool row = query.has_first();
  const std::string fixed = row ? query.first() + "." : "." + query.second();
  std::vector<storage::ListedKey> listed;
  for (const std::string& match : page.matches())
    listed.push_back({row ? fixed + match : match + fixed});
  const absl::Status status = co_await KeepLive(job, listed);
  page.clear_matches();
  for (const storage::ListedKey& each : listed) {
    page.add_matches(each.key.substr(row ? fixed.size() : 0,
                                     each.key.size() - fixed.size()));
  }
  job.response.set_replies(0, page.SerializeAsString());
  co_return status;
}

Task<absl::Status> Owner::ListKeys(Job& job) {
  v1::ListKeysRequest request;
  if (!ParseOnlyPiece(job.request, request)) co_return NotForwardable();
  absl::StatusOr<storage::KeyPage> page;
  bool remote = false;
  const auto list = [&](int64_t /*self*/, const View& /*view*/) {
    remote = local_.cache.remote().any();
    page = local_.cache.observer().ListKeys(QueryOf(request));
  };
  absl::Status status = AsOwnerOf(job, /*alone=*/false, list);
  status.Update(page.status());
  if (!status.ok()) co_return status;
  if (remote) status = co_await KeepLive(job, page->keys);
  job.response.add_replies(
      ToProto(*page, request.details()).SerializeAsString());
  co_return status;
}

Task<absl::Status> Owner::GetTop(Job& job) {
  v1::GetTopRequest request;
  if (!ParseOnlyPiece(job.request, request)) co_return NotForwardable();
  absl::StatusOr<storage::Top> top;
  bool remote = false;
  const auto report = [&](int64_t /*self*/, const View& /*view*/) {
    remote = local_.cache.remote().any();
    top = local_.cache.observer().GetTop(request.limit());
  };
  absl::Status status = AsOwnerOf(job, /*alone=*/false, report);
  status.Update(top.status());
  if (!status.ok()) co_return status;
  if (remote) status = co_await KeepLive(job, top->largest);
  job.response.add_replies(ToProto(*top).SerializeAsString());
  co_return status;
}

Task<absl::Status> Owner::KeepLive(Job& job,
                                   std::vector<storage::ListedKey>& listed) {
  std::vector<storage::ListedKey> all = std::exchange(listed, {});
  std::vector<Needs> needs(all.size());
  for (size_t i = 0; i < all.size(); ++i) needs[i].keys.push_back(all[i].key);
  Checker checker = MakeChecker();
  Checker::Verdict verdict;
  size_t next = 0;
  const auto keep_live = [&](int64_t /*self*/, const View& /*view*/) {
    for (; next < all.size(); ++next) {
      verdict = checker.Judge(needs[next]);
      if (!verdict.may_run()) return;
      if (local_.cache.remote().IsLive(all[next].key))
        listed.push_back(std::move(all[next]));
    }
  };
  for (int checks = 1; next < all.size(); ++checks) {
    const size_t first = next;
    co_await checker.Check(absl::MakeConstSpan(needs).subspan(first));
    absl::Status status = AsOwnerOf(job, /*alone=*/false, keep_live);
    status.Update(verdict.status);
    if (next == first && checks == kMaxChecks) status.Update(KeepsChanging());
    if (!status.ok()) co_return status;
    if (next != first) checks = 0;
  }
  co_return absl::OkStatus();
}

void Owner::RunOrFail(Job& job, int end) {
  const int first = job.next();
  if (first == end) return;
  const absl::Status status = RunPieces(job, end);
  while (job.next() < end) job.Fail(status);
  for (int i = first; i < end; ++i) {
    const size_t taken = std::min(job.room, job.response.replies(i).size());
    job.room = std::max(job.room - taken, Responder::kLeastRoom);
  }
}

absl::Status Owner::RunPieces(Job& job, int end) {
  const peer::ForwardRequest& request = job.request;
  if (request.kind() == peer::KIND_OPERATION) return RunOperations(job, end);
  if (request.kind() == peer::KIND_MEMCACHED) return RunCommands(job, end);
  const bool inspect = request.kind() == peer::KIND_INSPECT;
  if (!inspect && (request.kind() != peer::KIND_QUERY_DIMENSION ||
                   request.pieces_size() != 1)) {
    return NotForwardable();
  }
  while (job.next() < end) {
    absl::StatusOr<std::string> reply = RunMethod(
        job,
        inspect ? MethodOf<rpc::Inspect>() : MethodOf<rpc::QueryDimension>(),
        request.pieces(job.next()));
    DEPCACHE_RETURN_IF_ERROR(reply.status());
    job.response.add_replies(*std::move(reply));
  }
  return absl::OkStatus();
}

absl::Status Owner::RunOperations(Job& job, int end) {
  size_t bytes = 0;
  for (int i = job.next(); i < end; ++i)
    bytes += BytesFieldBytes(job.request.pieces(i).size());
  std::string batch;
  batch.reserve(bytes);
  for (int i = job.next(); i < end; ++i) {
    const std::string& piece = job.request.pieces(i);
    if (!IsForOneNode(piece)) return NotForwardable();
    AppendBytesField(v1::BatchRequest::kOperationsFieldNumber, piece, batch);
  }
  const absl::StatusOr<std::string> results =
      RunMethod(job, MethodOf<rpc::Batch>(), batch);
  DEPCACHE_RETURN_IF_ERROR(results.status());
  for (FieldReader result(*results); result.Next();)
    job.response.add_replies()->assign(result.bytes());
  return absl::OkStatus();
}

absl::Status Owner::RunCommands(Job& job, int end) {
  DEPCACHE_RETURN_IF_ERROR(
      CheckAccess(rpc::Access::kChange, RightsOf(job.request)));
  peer::ForwardResponse& response = job.response;
  const size_t room = job.room;
  size_t bytes = 0;
  // A piece is a command line, and then its data, without the line endings of
  // either.
  while (job.next() < end) {
    const std::string_view piece = job.request.pieces(job.next());
    const std::string_view line = piece.substr(0, piece.find('\n'));
    const memcached::Command command = memcached::ParseCommand(line);
    if (command.retrieves()) {
      response.add_replies(
          memcached::RetrieveOne(text_port_, command, job.recalls));
    } else if (command.error.empty() && !command.key.empty()) {
      response.add_replies(memcached::RunChange(
          text_port_, command,
          piece.substr(std::min(line.size() + 1, piece.size())), job.recalls));
    } else {
      return NotForwardable();
    }
    bytes += response.replies().rbegin()->size();
    if (bytes > room) return ResponseTooLarge(bytes, room, room);
  }
  return absl::OkStatus();
}

absl::StatusOr<std::string> Owner::RunMethod(Job& job, const Method& method,
                                             std::string_view request) {
  const grpc::Slice slice(request.data(), request.size(),
                          grpc::Slice::STATIC_SLICE);
  grpc::ByteBuffer bytes(&slice, 1);
  Capture capture(job.room, job.recalls);
  executor_.Execute(method, RightsOf(job.request), bytes, capture);
  return std::move(capture.result);
}

}  // namespace depcache::service::cluster
