#include "service/api/batch.h"

#include <algorithm>
#include <utility>

#include "common/status_macros.h"
#include "service/api/batch_rules.h"
#include "service/api/handlers.h"
#include "service/api/lookups.h"
#include "service/api/recalls.h"
#include "service/api/wire/batch_reader.h"
#include "service/api/wire/batch_writer.h"

namespace depcache::service {
namespace {

constexpr size_t kGetsPerLookup = 256;
constexpr size_t kSetsPerPrefetch = 16;

// Runs the operations of one message.
class BatchRun {
 public:
  BatchRun(storage::Cache& cache, Rights rights, const BatchReader& reader,
           BatchRoom room)
      : cache_(cache), rights_(rights), reader_(reader), room_(room) {}

  size_t Run(Responder& responder) {
    for (absl::Span<const Step> rest = reader_.steps(); !rest.empty();) {
      room_.Update(writer_.bytes(), rest.size());
      if (const size_t gets = RunGets(rest); gets > 0) {
        rest.remove_prefix(gets);
        continue;
      }
      if (const absl::Status status = RunStep(rest.front()); !status.ok()) {
        writer_.AddError(status, room_.error_bytes());
      }
      rest.remove_prefix(1);
    }
    const size_t held = recalls_.empty() ? 0 : writer_.bytes();
    return std::max(held, writer_.Finish(AfterRecalls(
                              cache_.holds(), std::move(recalls_), responder)));
  }

 private:
  using Step = BatchReader::Step;
  using Form = BatchReader::Form;

  // Runs the plain Gets that lead `steps` as one lookup, and returns how many.
  size_t RunGets(absl::Span<const Step> steps) {
    size_t count = 0;
    while (count < std::min(steps.size(), kGetsPerLookup) &&
           steps[count].form == Form::kGet &&
           steps[count].holder == steps.front().holder)
      ++count;
    if (count == 0) return 0;
    return AppendGetResults(context(),
                            reader_.names(steps.front().first_name, count),
                            steps.front().holder, writer_.output());
  }

  absl::Status RunStep(const Step& step) {
    if (step.form == Form::kBatchGet) {
      DEPCACHE_RETURN_IF_ERROR(CountBatchKeys(step.name_count, keys_));
      return writer_.AddWritten(rpc::BatchGet::kField, [&](Output& out) {
        return AppendBatchGet(context(),
                              reader_.names(step.first_name, step.name_count),
                              {.holder = step.holder}, out);
      });
    }
    if (step.form == Form::kSet) {
      DEPCACHE_RETURN_IF_ERROR(CheckMayRun(v1::SetRequest::default_instance()));
      if (step.set % kSetsPerPrefetch == 0) {
        cache_.Prefetch(reader_.set_keys().subspan(step.set, kSetsPerPrefetch));
      }
      return AddResponse<rpc::Set>(reader_.SetOf(step),
                                   reader_.set_keys()[step.set]);
    }
    Reused<v1::Operation> operation;
    operation.Count(step.bytes.size());
    DEPCACHE_RETURN_IF_ERROR(CheckListSizes(step.bytes, *operation));
    // The reader has seen it parse.
    ParseView(step.bytes, *operation);
    return rpc::VisitKind(
        (*operation).kind_case(),
        [&]<typename Rpc>(Rpc) { return RunOne<Rpc>(Rpc::In(*operation)); },
        UnknownOperation);
  }

  Context context() const {
    return {cache_, rights_, room_.left(), room_.limit()};
  }

  template <typename Request>
  absl::Status CheckMayRun(const Request& request) const {
    DEPCACHE_RETURN_IF_ERROR(
        CheckAccess(rpc::Taking<Request>::kAccess, rights_));
    return room_.Check(RoomToRun(request));
  }

  template <typename Rpc>
  absl::Status RunOne(const typename Rpc::Request& request) {
    DEPCACHE_RETURN_IF_ERROR(CheckMayRun(request));
    if constexpr (Rpc::kRoute == rpc::Route::kKeys)
      DEPCACHE_RETURN_IF_ERROR(CountBatchKeys(request.keys_size(), keys_));
    if constexpr (IsLookup<Rpc>) {
      return writer_.AddWritten(Rpc::kField, [&](Output& out) {
        return Handle(context(), request, out);
      });
    } else if constexpr (WaitsForDisk<Rpc>) {
      Start(cache_, request,
            [&late = writer_.AddLate(RoomToRun(request))](
                absl::StatusOr<typename Rpc::Response> response) {
              if (!response.ok()) return late.Fail(response.status());
              late.Fill(Rpc::kField, *response);
            });
      return absl::OkStatus();
    } else {
      return AddResponse<Rpc>(request, request.key());
    }
  }

  template <typename Rpc, typename Request>
  absl::Status AddResponse(const Request& request, std::string_view key) {
    typename Rpc::Response response;
    absl::Status status = Handle(context(), request, response);
    if constexpr (ChangesItem<Rpc>) cache_.holds().AddRecallsOf(key, recalls_);
    if (status.ok()) writer_.Add(Rpc::kField, response);
    return status;
  }

  storage::Cache& cache_;
  Rights rights_;
  const BatchReader& reader_;
  BatchRoom room_;
  BatchWriter writer_;
  storage::Recalls recalls_;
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
  const auto room = BatchRoom::For(responder.Room(), reader.steps().size());
  if (!room.ok()) {
    responder.Fail(room.status());
    return 0;
  }
  return BatchRun(cache, rights, reader, *room).Run(responder);
}

}  // namespace depcache::service
