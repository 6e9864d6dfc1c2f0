#include "service/cluster/routing/routed_batch.h"

#include <unordered_set>
#include <utility>

#include "common/status_macros.h"
#include "service/api/batch_rules.h"
#include "service/api/convert.h"
#include "service/api/wire/wire.h"
#include "service/api/wire/wire_format.h"
#include "storage/limits.h"

namespace depcache::service::cluster {
namespace {

// So that no member is sent more than one request may hold.
constexpr size_t kPiecesPerRound = storage::kMaxPerRequest;
constexpr size_t kBytesPerRound = storage::kMaxMessageBytes / 2;

// Sends the operations off in rounds. A round has either pieces, which go to
// their owners together, or invalidations.
class RoutedBatch {
 public:
  RoutedBatch(const LocalMember& local, Forwarder& forwarder,
              Publisher& publisher, Rights rights, const Responder& responder,
              BatchRoom room, size_t operations)
      : local_(local),
        forwarder_(forwarder),
        publisher_(publisher),
        rights_(rights),
        responder_(responder),
        operations_(operations),
        room_(room),
        unanswered_(operations) {
    Count(0, 0);
  }

  Task<v1::BatchResponse> Run(std::vector<std::string> operations) {
    for (std::string& bytes : operations) {
      v1::Operation operation;
      absl::Status status = CheckListSizes(bytes, operation);
      if (status.ok()) ParseView(bytes, operation);
      const bool fits = rpc::VisitKind(
          operation.kind_case(),
          [&]<typename Rpc>(Rpc) {
            return FitsInRound<Rpc>(Rpc::In(operation), bytes.size());
          },
          [] { return true; });
      if (!fits) co_await FinishRound();
      v1::OperationResult& result = *response_.add_results();
      round_bytes_ += bytes.size();
      if (status.ok()) {
        status = rpc::VisitKind(
            operation.kind_case(),
            [&]<typename Rpc>(Rpc) {
              return Add<Rpc>(Rpc::In(operation), std::move(bytes), result);
            },
            UnknownOperation);
      }
      if (!status.ok()) Fail(result, status);
    }
    co_await FinishRound();
    co_return std::move(response_);
  }

 private:
  // Where a piece's result goes.
  struct Target {
    v1::OperationResult* result;
    // The room that was set aside for it; none for a read.
    size_t reserved = 0;
    // Whether no later piece belongs to the same operation.
    bool last = true;
  };

  struct Invalidation {
    Target target;
    google::protobuf::RepeatedField<int64_t>* versions;
    storage::Scope scope;
    google::protobuf::RepeatedPtrField<std::string> names;
    storage::Duration grace;
  };

  // Whether one of it and the round changes a key that the other makes a remote
  // edge to.
  template <typename Rpc>
  bool RacesWithRound(const typename Rpc::Request& request) const {
    if constexpr (requires { request.depends_on(); }) {
      for (const v1::Dependency& dependency : request.depends_on()) {
        if (changed_.contains(dependency.key()) &&
            SlotOf(dependency.key()) != SlotOf(request.key())) {
          return true;
        }
      }
    }
    if constexpr (Rpc::kRoute == rpc::Route::kKey &&
                  Rpc::kAccess == rpc::Access::kChange) {
      return depended_on_.contains(request.key());
    }
    return false;
  }

  // The end of a round gives back the room that its changes did not use.
  template <typename Rpc>
  bool FitsInRound(const typename Rpc::Request& request, size_t bytes) const {
    if (RoomToRun(request) > room_.left()) return false;
    if (Rpc::kRoute == rpc::Route::kInvalidation) return pieces_.empty();
    if (RacesWithRound<Rpc>(request)) return false;
    size_t pieces = 1;
    if constexpr (Rpc::kRoute == rpc::Route::kKeys)
      pieces = request.keys_size();
    return invalidations_.empty() &&
           pieces_.size() + pieces <= kPiecesPerRound &&
           round_bytes_ + bytes <= kBytesPerRound;
  }

  template <typename Rpc>
  absl::Status Add(const typename Rpc::Request& request, std::string bytes,
                   v1::OperationResult& result) {
    const Target target{&result, RoomToRun(request)};
    DEPCACHE_RETURN_IF_ERROR(CheckAccess(Rpc::kAccess, rights_));
    DEPCACHE_RETURN_IF_ERROR(room_.Check(target.reserved));
    if constexpr (Rpc::kRoute == rpc::Route::kKeys) {
      DEPCACHE_RETURN_IF_ERROR(AddReads(request, result));
    } else if constexpr (Rpc::kRoute == rpc::Route::kInvalidation) {
      storage::Duration grace;
      DEPCACHE_RETURN_IF_ERROR(ReadDuration("grace", request.grace(), grace));
      invalidations_.push_back({target, Rpc::In(result).mutable_versions(),
                                ScopeOf(request), NamesOf(request), grace});
    } else {
      static_assert(Rpc::kRoute == rpc::Route::kKey);
      if constexpr (requires { request.depends_on(); })
        DEPCACHE_RETURN_IF_ERROR(CheckDependencies(request));
      if (Rpc::kAccess == rpc::Access::kChange) changed_.insert(request.key());
      pieces_.push_back({SlotOf(request.key()), std::move(bytes)});
      targets_.push_back(target);
    }
    Count(target.reserved, 0);
    return absl::OkStatus();
  }

  template <typename Request>
  absl::Status CheckDependencies(const Request& request) {
    for (const v1::Dependency& dependency : request.depends_on()) {
      DEPCACHE_RETURN_IF_ERROR(storage::CheckName("key", request.key()));
      DEPCACHE_RETURN_IF_ERROR(
          storage::CheckName("depends_on.key", dependency.key()));
      if (SlotOf(dependency.key()) == SlotOf(request.key())) continue;
      DEPCACHE_RETURN_IF_ERROR(
          local_.CheckMayDepend(request.key(), dependency.key()));
      depended_on_.insert(dependency.key());
    }
    return absl::OkStatus();
  }

  // Each key becomes a Get of its own.
  absl::Status AddReads(const v1::BatchGetRequest& request,
                        v1::OperationResult& result) {
    DEPCACHE_RETURN_IF_ERROR(storage::CheckNames("keys", Views(request.keys()),
                                                 storage::kMaxPerRequest));
    DEPCACHE_RETURN_IF_ERROR(CountBatchKeys(request.keys_size(), keys_));
    result.mutable_batch_get();
    v1::Operation get;
    if (request.has_max_staleness())
      *get.mutable_get()->mutable_max_staleness() = request.max_staleness();
    if (request.has_source_age())
      *get.mutable_get()->mutable_source_age() = request.source_age();
    get.mutable_get()->set_holder(request.holder());
    for (const std::string& key : request.keys()) {
      get.mutable_get()->set_key(key);
      pieces_.push_back({SlotOf(key), get.SerializeAsString()});
      targets_.push_back({.result = &result, .last = false});
    }
    if (request.keys().empty()) {
      Count(result.ByteSizeLong() + BatchWriter::kFramingBytes, 1);
    } else {
      targets_.back().last = true;
    }
    return absl::OkStatus();
  }

  Task<bool> FinishRound() {
    round_bytes_ = 0;
    changed_.clear();
    depended_on_.clear();
    if (!pieces_.empty()) {
      Replies replies = co_await forwarder_.Deliver(
          peer::KIND_OPERATION, rights_, std::exchange(pieces_, {}),
          room_.limit());
      // Other responses may have taken the buffers meanwhile.
      room_.Shrink(responder_.Room(), operations_);
      // The changes have run, so they come first.
      for (const bool changes : {true, false}) {
        for (size_t i = 0; i < replies.size(); ++i) {
          if ((targets_[i].reserved > 0) == changes)
            Take(std::move(replies[i]), targets_[i]);
        }
      }
      targets_.clear();
    }
    Gather<absl::StatusOr<Publisher::Versions>> versions;
    for (const Invalidation& each : invalidations_)
      publisher_.Invalidate(each.scope, Views(each.names), each.grace,
                            versions.Add());
    co_await versions.All();
    for (size_t i = 0; i < invalidations_.size(); ++i)
      Take(versions[i], invalidations_[i]);
    invalidations_.clear();
    co_return true;
  }

  void Take(absl::StatusOr<std::string> reply, const Target& target) {
    v1::OperationResult& result = *target.result;
    if (result.has_error()) return;
    GiveBack(target.reserved);
    if (!reply.ok()) return Fail(result, reply.status());
    const size_t bytes = BytesFieldBytes(reply->size());
    if (target.reserved == 0) {
      if (const absl::Status status = room_.Check(bytes); !status.ok())
        return Fail(result, status);
    }
    v1::OperationResult piece;
    piece.ParseFromString(*reply);
    if (result.has_batch_get() && piece.has_get()) {
      result.mutable_batch_get()->add_results()->Swap(piece.mutable_get());
    } else {
      result.Swap(&piece);
    }
    Count(bytes, target.last || result.has_error() ? 1 : 0);
  }

  void Take(const absl::StatusOr<Publisher::Versions>& versions,
            const Invalidation& invalidation) {
    v1::OperationResult& result = *invalidation.target.result;
    GiveBack(invalidation.target.reserved);
    if (!versions.ok()) return Fail(result, versions.status());
    invalidation.versions->Add(versions->begin(), versions->end());
    Count(BytesFieldBytes(result.ByteSizeLong()), 1);
  }

  void Fail(v1::OperationResult& result, const absl::Status& status) {
    *result.mutable_error() = ToOperationError(status, room_.error_bytes());
    Count(BytesFieldBytes(result.ByteSizeLong()), 1);
  }

  void Count(size_t bytes, size_t answered) {
    taken_ += bytes;
    unanswered_ -= answered;
    room_.Update(taken_, unanswered_);
  }
  void GiveBack(size_t bytes) {
    taken_ -= bytes;
    Count(0, 0);
  }

  const LocalMember& local_;
  Forwarder& forwarder_;
  Publisher& publisher_;
  const Rights rights_;
  const Responder& responder_;
  const size_t operations_;
  v1::BatchResponse response_;
  BatchRoom room_;
  // By results, and set aside for the changes of this round.
  size_t taken_ = 0;
  size_t unanswered_;
  size_t keys_ = 0;

  std::vector<Piece> pieces_;
  // One for each piece.
  std::vector<Target> targets_;
  std::vector<Invalidation> invalidations_;
  // The keys that this round changes, and that it makes remote edges to.
  std::unordered_set<std::string> changed_;
  std::unordered_set<std::string> depended_on_;
  size_t round_bytes_ = 0;
};

}  // namespace

Task<absl::StatusOr<v1::BatchResponse>> RouteOperations(
    const LocalMember& local, Forwarder& forwarder, Publisher& publisher,
    Rights rights, const Responder& responder,
    std::vector<std::string> operations) {
  const auto room = BatchRoom::For(responder.Room(), operations.size());
  if (!room.ok()) co_return room.status();
  RoutedBatch batch(local, forwarder, publisher, rights, responder, *room,
                    operations.size());
  co_return co_await batch.Run(std::move(operations));
}

}  // namespace depcache::service::cluster
