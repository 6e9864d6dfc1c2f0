#include "service/cluster/routing/routed_batch.h"

#include <utility>

#include "common/status_macros.h"
#include "service/api/convert.h"
#include "service/api/wire/wire.h"
#include "service/api/wire/wire_format.h"
#include "storage/limits.h"

namespace depcache::service::cluster {
namespace {

using Op = v1::Operation;

// So that no member is sent more than one request may hold.
constexpr size_t kPiecesPerRound = storage::kMaxPerRequest;
constexpr size_t kBytesPerRound = storage::kMaxMessageBytes / 2;

bool IsInvalidation(const Op& op) {
  return op.has_invalidate_tag() || op.has_invalidate_namespace();
}

// Empty if it has none, for which any member gives the right error.
std::string_view KeyOf(const Op& op) {
  switch (op.kind_case()) {
    case Op::kGet:
      return op.get().key();
    case Op::kSet:
      return op.set().key();
    case Op::kDelete:
      return op.delete_().key();
    case Op::kTouch:
      return op.touch().key();
    case Op::kIncrement:
      return op.increment().key();
    case Op::kAddDependency:
      return op.add_dependency().key();
    case Op::kAddTag:
      return op.add_tag().key();
    case Op::kReleaseLease:
      return op.release_lease().key();
    case Op::kBatchGet:
    case Op::kInvalidateTag:
    case Op::kInvalidateNamespace:
    case Op::KIND_NOT_SET:
      break;
  }
  return {};
}

class RoutedBatch {
 public:
  RoutedBatch(Forwarder& forwarder, Publisher& publisher, Rights rights,
              const Responder& responder)
      : forwarder_(forwarder),
        publisher_(publisher),
        rights_(rights),
        responder_(responder) {}

  Task<v1::BatchResponse> Run(std::vector<std::string> operations) {
    room_ -= operations.size() * kRefusalBytes;
    for (std::string& bytes : operations) {
      Op op;
      absl::Status status = CheckListSizes(bytes, op);
      if (status.ok()) ParseView(bytes, op);
      const size_t pieces = op.has_batch_get() ? op.batch_get().keys_size() : 1;
      if (IsInvalidation(op)
              ? !pieces_.empty()
              : !invalidations_.empty() ||
                    pieces_.size() + pieces > kPiecesPerRound ||
                    round_bytes_ + bytes.size() > kBytesPerRound) {
        co_await FinishRound();
      }
      v1::OperationResult& result = *response_.add_results();
      if (status.ok()) status = Add(op, std::move(bytes), result);
      if (!status.ok()) Fail(result, status);
    }
    co_await FinishRound();
    co_return std::move(response_);
  }

 private:
  // Kept free for each operation, so that it can at least be told of an error.
  static constexpr size_t kRefusalBytes = 512;

  struct Invalidation {
    v1::OperationResult* result;
    Op op;
    storage::Duration grace;
  };

  absl::Status Add(const Op& op, std::string bytes,
                   v1::OperationResult& result) {
    round_bytes_ += bytes.size();
    if (op.has_batch_get()) return AddReads(op.batch_get(), result);
    if (rights_ < Rights::kReadWrite && !op.has_get() &&
        op.kind_case() != Op::KIND_NOT_SET) {
      return ChangeDenied();
    }
    if (IsInvalidation(op)) {
      storage::Duration grace;
      DEPCACHE_RETURN_IF_ERROR(ReadDuration(
          "grace",
          op.has_invalidate_tag() ? op.invalidate_tag().grace()
                                  : op.invalidate_namespace().grace(),
          grace));
      invalidations_.push_back({&result, op, grace});
      return absl::OkStatus();
    }
    for (const v1::Dependency& dependency :
         op.has_set() ? op.set().depends_on()
                      : op.add_dependency().depends_on()) {
      DEPCACHE_RETURN_IF_ERROR(storage::CheckName("key", KeyOf(op)));
      DEPCACHE_RETURN_IF_ERROR(
          storage::CheckName("depends_on.key", dependency.key()));
      DEPCACHE_RETURN_IF_ERROR(CheckSameSlot(KeyOf(op), dependency.key()));
    }
    pieces_.push_back({SlotOf(KeyOf(op)), std::move(bytes)});
    targets_.push_back(&result);
    return absl::OkStatus();
  }

  // Each key becomes a Get of its own.
  absl::Status AddReads(const v1::BatchGetRequest& request,
                        v1::OperationResult& result) {
    DEPCACHE_RETURN_IF_ERROR(storage::CheckNames("keys", Views(request.keys()),
                                                 storage::kMaxPerRequest));
    DEPCACHE_RETURN_IF_ERROR(CountBatchKeys(request.keys_size(), keys_));
    result.mutable_batch_get();
    Op get;
    if (request.has_max_staleness())
      *get.mutable_get()->mutable_max_staleness() = request.max_staleness();
    for (const std::string& key : request.keys()) {
      get.mutable_get()->set_key(key);
      pieces_.push_back({SlotOf(key), get.SerializeAsString()});
      targets_.push_back(&result);
    }
    return absl::OkStatus();
  }

  // A round has either pieces or invalidations.
  Task<bool> FinishRound() {
    round_bytes_ = 0;
    if (!pieces_.empty()) {
      const Replies replies = co_await forwarder_.Deliver(
          peer::KIND_OPERATION, rights_, std::exchange(pieces_, {}));
      limit_ = std::min(limit_, responder_.Room());
      room_ = std::min(room_, limit_);
      for (size_t i = 0; i < replies.size(); ++i)
        Take(replies[i], *targets_[i]);
      targets_.clear();
    }
    Gather<absl::StatusOr<Publisher::Versions>> versions;
    for (const auto& [result, op, grace] : invalidations_) {
      const bool tags = op.has_invalidate_tag();
      publisher_.Invalidate(
          tags ? storage::Scope::kTag : storage::Scope::kNamespace,
          Views(tags ? op.invalidate_tag().tags()
                     : op.invalidate_namespace().namespaces()),
          grace, versions.Add());
    }
    co_await versions.All();
    for (size_t i = 0; i < invalidations_.size(); ++i)
      Take(versions[i], invalidations_[i]);
    invalidations_.clear();
    co_return true;
  }

  void Take(const absl::StatusOr<std::string>& reply,
            v1::OperationResult& target) {
    if (target.has_error()) return;
    if (!reply.ok()) return Fail(target, reply.status());
    v1::OperationResult result;
    result.ParseFromString(*reply);
    // A change has run, and is reported whatever the room.
    const size_t bytes = BytesFieldBytes(reply->size());
    if (result.has_get() && bytes > room_)
      return Fail(target, ResponseTooLarge(bytes, room_, limit_));
    room_ -= std::min(bytes, room_);
    if (target.has_batch_get() && result.has_get()) {
      target.mutable_batch_get()->add_results()->Swap(result.mutable_get());
    } else {
      target.Swap(&result);
    }
  }

  static void Take(const absl::StatusOr<Publisher::Versions>& versions,
                   const Invalidation& invalidation) {
    v1::OperationResult& result = *invalidation.result;
    if (!versions.ok()) return Fail(result, versions.status());
    (invalidation.op.has_invalidate_tag()
         ? result.mutable_invalidate_tag()->mutable_versions()
         : result.mutable_invalidate_namespace()->mutable_versions())
        ->Add(versions->begin(), versions->end());
  }

  static void Fail(v1::OperationResult& result, const absl::Status& status) {
    result.mutable_error()->set_code(static_cast<int32_t>(status.code()));
    result.mutable_error()->set_message(ErrorText(status, kRefusalBytes - 32));
  }

  Forwarder& forwarder_;
  Publisher& publisher_;
  const Rights rights_;
  const Responder& responder_;
  size_t limit_ = storage::kMaxMessageBytes;
  v1::BatchResponse response_;
  size_t room_ = storage::kMaxMessageBytes;
  size_t keys_ = 0;

  std::vector<Piece> pieces_;
  // Where each piece's result goes.
  std::vector<v1::OperationResult*> targets_;
  std::vector<Invalidation> invalidations_;
  size_t round_bytes_ = 0;
};

}  // namespace

Task<v1::BatchResponse> RouteOperations(Forwarder& forwarder,
                                        Publisher& publisher, Rights rights,
                                        const Responder& responder,
                                        std::vector<std::string> operations) {
  RoutedBatch batch(forwarder, publisher, rights, responder);
  co_return co_await batch.Run(std::move(operations));
}

}  // namespace depcache::service::cluster
