#include "service/api/batch.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "service/api/handlers.h"
#include "service/api/lookups.h"
#include "service/api/wire/batch_reader.h"
#include "service/api/wire/batch_writer.h"
#include "storage/limits.h"

namespace depcache::service {
namespace {

// Kept free for each operation, so that it can at least be told of an overflow.
constexpr size_t kRefusalBytes = 160;
// The longest result of a change that does not wait for the disk: an error.
constexpr size_t kChangeBytes = kMaxErrorBytes;
// A version is below 2^53, which takes 8 bytes as a varint.
constexpr size_t kVersionBytes = 8;
constexpr size_t kGetsPerLookup = 256;
constexpr size_t kSetsPerPrefetch = 16;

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
  BatchRun(storage::Cache& cache, Rights rights, const BatchReader& reader,
           size_t limit, Responder& responder)
      : cache_(cache),
        rights_(rights),
        reader_(reader),
        limit_(limit),
        writer_(responder) {}

  size_t Run() {
    for (absl::Span<const Step> rest = reader_.steps(); !rest.empty();) {
      const size_t taken = writer_.bytes() + rest.size() * kRefusalBytes;
      room_ = limit_ - std::min(taken, limit_);
      if (const size_t gets = RunGets(rest); gets > 0) {
        rest.remove_prefix(gets);
        continue;
      }
      if (const absl::Status status = RunStep(rest.front()); !status.ok()) {
        writer_.AddError(status,
                         room_ + kRefusalBytes - BatchWriter::kFramingBytes);
      }
      rest.remove_prefix(1);
    }
    return writer_.Finish();
  }

 private:
  using Step = BatchReader::Step;
  using Form = BatchReader::Form;
  using Result = v1::OperationResult;

  // Runs the plain Gets that lead `steps` as one lookup, and returns how many.
  size_t RunGets(absl::Span<const Step> steps) {
    size_t count = 0;
    while (count < std::min(steps.size(), kGetsPerLookup) &&
           steps[count].form == Form::kGet)
      ++count;
    if (count == 0) return 0;
    return AppendGetResults(context(),
                            reader_.names(steps.front().first_name, count),
                            writer_.output());
  }

  absl::Status RunStep(const Step& step) {
    if (step.form == Form::kBatchGet) {
      DEPCACHE_RETURN_IF_ERROR(CountBatchKeys(step.name_count, keys_));
      return writer_.AddWritten(Result::kBatchGet, [&](Output& out) {
        return AppendBatchGet(context(),
                              reader_.names(step.first_name, step.name_count),
                              {}, out);
      });
    }
    if (step.form == Form::kSet) {
      if (rights_ < RightsFor(v1::Operation::kSet)) return ChangeDenied();
      if (step.set % kSetsPerPrefetch == 0) {
        cache_.Prefetch(reader_.set_keys().subspan(step.set, kSetsPerPrefetch));
      }
      return Change<v1::SetResponse>(Result::kSet, reader_.SetOf(step));
    }
    Reused<v1::Operation> operation;
    operation.Count(step.bytes.size());
    DEPCACHE_RETURN_IF_ERROR(CheckListSizes(step.bytes, *operation));
    // The reader has seen it parse.
    ParseView(step.bytes, *operation);
    return RunOne(*operation);
  }

  Context context() const { return {cache_, rights_, room_, limit_}; }

  absl::Status RunOne(const v1::Operation& op) {
    using Op = v1::Operation;
    if (rights_ < RightsFor(op.kind_case())) return ChangeDenied();
    switch (op.kind_case()) {
      case Op::kGet:
        return Read(Result::kGet, op.get());
      case Op::kBatchGet:
        DEPCACHE_RETURN_IF_ERROR(
            CountBatchKeys(op.batch_get().keys_size(), keys_));
        return Read(Result::kBatchGet, op.batch_get());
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

  template <typename Request>
  absl::Status Read(BatchWriter::Kind kind, const Request& request) {
    return writer_.AddWritten(
        kind, [&](Output& out) { return Handle(context(), request, out); });
  }

  template <typename Response, typename Request>
  absl::Status Change(BatchWriter::Kind kind, const Request& request) {
    if (kChangeBytes > room_)
      return ResponseTooLarge(kChangeBytes, room_, limit_);
    Response response;
    DEPCACHE_RETURN_IF_ERROR(Handle(context(), request, response));
    writer_.Add(kind, response);
    return absl::OkStatus();
  }

  template <typename Response, typename Request>
  absl::Status Invalidate(BatchWriter::Kind kind, const Request& request,
                          size_t names) {
    const size_t bytes = BatchWriter::kLateErrorBytes + names * kVersionBytes;
    if (bytes > room_) return ResponseTooLarge(bytes, room_, limit_);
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
  const BatchReader& reader_;
  const size_t limit_;
  BatchWriter writer_;
  // What the current operation's result may take.
  size_t room_ = 0;
  size_t keys_ = 0;
};

}  // namespace

size_t RunOperations(storage::Cache& cache, Rights rights,
                     std::string_view request, const char* type_name,
                     Responder& responder) {
  // Keeps its vectors, whose sizes the limits bound, from message to message.
  thread_local BatchReader reader;
  if (const absl::Status status = reader.Read(request, type_name);
      !status.ok()) {
    responder.Fail(status);
    return 0;
  }
  const size_t room = responder.Room();
  const size_t refusals = reader.steps().size() * kRefusalBytes;
  if (room == Responder::kLeastRoom && refusals > room) {
    responder.Fail(NoRoomToRespond());
    return 0;
  }
  const size_t limit = std::min(room + refusals, storage::kMaxMessageBytes);
  return BatchRun(cache, rights, reader, limit, responder).Run();
}

}  // namespace depcache::service
