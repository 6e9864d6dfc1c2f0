#include "service/api/batch.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "service/api/handlers.h"
#include "storage/base/status_macros.h"
#include "storage/limits.h"

namespace depcache::service {
namespace {

// Kept free for each operation, so that it can at least be told of an overflow.
constexpr size_t kRefusalBytes = 160;
// The longest result of a change that does not wait for the disk: an error.
constexpr size_t kChangeBytes = kMaxErrorBytes;
// A version is below 2^53, which takes 8 bytes as a varint.
constexpr size_t kVersionBytes = 8;

Rights RightsFor(v1::Operation::KindCase kind) {
  using Op = v1::Operation;
  // An empty operation runs nothing, and has an error of its own.
  const bool harmless =
      kind == Op::kGet || kind == Op::kBatchGet || kind == Op::KIND_NOT_SET;
  return harmless ? Rights::kReadOnly : Rights::kReadWrite;
}

// Runs the operations of one message. A change runs only if its longest
// possible result fits in the response, so one that ran is always reported.
class BatchRun {
 public:
  BatchRun(storage::Cache& cache, Rights rights, Responder& responder)
      : cache_(cache), rights_(rights), writer_(responder) {}

  size_t Run(const Operations& operations) {
    size_t reserved = operations.size() * kRefusalBytes;
    for (const v1::Operation& operation : operations) {
      const size_t taken = writer_.bytes() + reserved;
      room_ = storage::kMaxMessageBytes -
              std::min(taken, storage::kMaxMessageBytes);
      if (const absl::Status status = RunOne(operation); !status.ok()) {
        writer_.AddError(status,
                         room_ + kRefusalBytes - BatchWriter::kFramingBytes);
      }
      reserved -= kRefusalBytes;
    }
    return writer_.Finish();
  }

 private:
  absl::Status RunOne(const v1::Operation& op) {
    using Op = v1::Operation;
    using Result = v1::OperationResult;
    if (rights_ < RightsFor(op.kind_case())) return ChangeDenied();
    switch (op.kind_case()) {
      case Op::kGet:
        return Answer<v1::GetResponse>(Result::kGet, op.get());
      case Op::kBatchGet:
        DEPCACHE_RETURN_IF_ERROR(CountKeys(op.batch_get().keys_size()));
        return Answer<v1::BatchGetResponse>(Result::kBatchGet, op.batch_get());
      case Op::kSet:
        return Change<v1::SetResponse>(Result::kSet, op.set());
      case Op::kDelete:
        return Change<v1::DeleteResponse>(Result::kDelete, op.delete_());
      case Op::kTouch:
        return Change<v1::TouchResponse>(Result::kTouch, op.touch());
      case Op::kIncrement:
        return Change<v1::IncrementResponse>(Result::kIncrement,
                                             op.increment());
      case Op::kAddDependency:
        return Change<v1::AddDependencyResponse>(Result::kAddDependency,
                                                 op.add_dependency());
      case Op::kAddTag:
        return Change<v1::AddTagResponse>(Result::kAddTag, op.add_tag());
      case Op::kReleaseLease:
        return Change<v1::ReleaseLeaseResponse>(Result::kReleaseLease,
                                                op.release_lease());
      case Op::kInvalidateTag:
        return Invalidate<v1::InvalidateTagResponse>(
            Result::kInvalidateTag, op.invalidate_tag(),
            op.invalidate_tag().tags_size());
      case Op::kInvalidateNamespace:
        return Invalidate<v1::InvalidateNamespaceResponse>(
            Result::kInvalidateNamespace, op.invalidate_namespace(),
            op.invalidate_namespace().namespaces_size());
      case Op::KIND_NOT_SET:
        break;
    }
    return absl::InvalidArgumentError(
        "the operation is empty, or of a kind that this server does not know");
  }

  absl::Status CountKeys(size_t keys) {
    DEPCACHE_RETURN_IF_ERROR(
        storage::CheckCount("keys, over all batch_get operations,",
                            keys_ + keys, storage::kMaxPerRequest));
    keys_ += keys;
    return absl::OkStatus();
  }

  template <typename Response, typename Request>
  absl::Status Answer(BatchWriter::Kind kind, const Request& request) {
    Reused<Response> response;
    absl::Status status = Handle({cache_, rights_, room_}, request, *response);
    if (status.ok()) {
      response.Count(writer_.Add(kind, *response));
    } else {
      response.Discard();
    }
    return status;
  }

  template <typename Response, typename Request>
  absl::Status Change(BatchWriter::Kind kind, const Request& request) {
    if (kChangeBytes > room_) return ResponseTooLarge(kChangeBytes, room_);
    return Answer<Response>(kind, request);
  }

  template <typename Response, typename Request>
  absl::Status Invalidate(BatchWriter::Kind kind, const Request& request,
                          size_t names) {
    const size_t bytes = BatchWriter::kLateErrorBytes + names * kVersionBytes;
    if (bytes > room_) return ResponseTooLarge(bytes, room_);
    Start(cache_, request,
          [kind,
           &late = writer_.AddLate(bytes)](absl::StatusOr<Response> response) {
            if (!response.ok()) return late.Fail(response.status());
            late.Fill(kind, *response);
          });
    return absl::OkStatus();
  }

  storage::Cache& cache_;
  Rights rights_;
  BatchWriter writer_;
  // What the current operation's result may take.
  size_t room_ = 0;
  size_t keys_ = 0;
};

}  // namespace

size_t RunOperations(storage::Cache& cache, Rights rights,
                     const Operations& operations, Responder& responder) {
  const absl::Status status = storage::CheckCount(
      "operations", operations.size(), storage::kMaxPerRequest);
  if (!status.ok()) {
    responder.Fail(status);
    return 0;
  }
  return BatchRun(cache, rights, responder).Run(operations);
}

}  // namespace depcache::service
