// Counts the fills that are refused although none of their inputs changed.

#include <chrono>
#include <cmath>
#include <deque>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"
#include "tests/bench/support/verifier.h"

namespace depcache::bench::refusals {
namespace {

// Of each 21, one is an invalidation. The others are deletes, and Sets that
// evict once the cache is full.
constexpr int kWritesPerSecond = 21'000;
constexpr int kWritesPerFill = 21;
constexpr int kTagsPerFill = 5;
constexpr size_t kValueBytes = 2000;
// From a miss to its Set: 30 s with the usual options.
constexpr int kSamplesPerFill = 30;

// Starts fills, without leases, for a third of the time that one takes. No
// write names an input of a fill, and no name is used twice, which is the most
// that the server can be asked to tell apart.
class FillsAmongWrites {
 public:
  explicit FillsAmongWrites(double fill_seconds)
      : fill_seconds_(fill_seconds),
        total_(std::llround(kWritesPerSecond * fill_seconds / 3 /
                            kWritesPerFill)) {}

  void Produce(v1::PipelineRequest& request) {
    const double now = stopwatch_.Seconds();
    for (; !loading_.empty() && loading_.front().due <= now &&
           request.operations_size() < kMostPerMessage;
         loading_.pop_front()) {
      request.add_operations()->mutable_set()->Swap(&loading_.front().set);
    }
    for (; !done() && writes_ < now * kWritesPerSecond &&
           request.operations_size() < kMostPerMessage;
         ++writes_) {
      if (writes_ % kWritesPerFill == 0 && writes_ / kWritesPerFill < total_) {
        *request.add_operations() =
            GetOperation(absl::StrCat("fill:", writes_, ":page"));
      }
      *request.add_operations() = Write();
    }
  }

  absl::Status Consume(const v1::Operation& operation,
                       const v1::OperationResult& result) {
    if (operation.has_get()) return StartFill(operation.get(), result.get());
    if (!operation.has_set()) return absl::OkStatus();
    if (!operation.set().fill_token().empty()) {
      ++fills_;
      if (result.set().outcome() == v1::SET_OUTCOME_STALE_FILL) {
        ++refused_;
        return absl::OkStatus();
      }
    }
    return CheckStored(operation.set(), result.set());
  }

  bool done() const { return fills_ == total_; }

  std::vector<Figure> figures() const {
    const double seconds = stopwatch_.Seconds();
    return {
        {"fills refused among unrelated writes", 100.0 * refused_ / fills_, "%",
         1, "allowed", "<=1"},
        {"fills among unrelated writes", static_cast<double>(fills_), "fills"},
        {"rate of the unrelated writes", writes_ / seconds, "writes/s"}};
  }

 private:
  static constexpr int kMostPerMessage = 5000;

  struct Loading {
    double due = 0;
    v1::SetRequest set;
  };

  v1::Operation Write() const {
    const std::string name = absl::StrCat("other:", writes_);
    if (writes_ % kWritesPerFill == 0) return InvalidateTagOperation(name);
    if (writes_ % 2 == 0) return DeleteOperation(name);
    v1::Operation operation;
    operation.mutable_set()->set_key(name);
    operation.mutable_set()->mutable_value()->resize(kValueBytes);
    return operation;
  }

  absl::Status StartFill(const v1::GetRequest& get,
                         const v1::GetResponse& answer) {
    if (answer.found()) return WrongAnswer(get.key(), "hit, but is not stored");
    if (answer.fill_token().empty()) {
      return WrongAnswer(get.key(), "missed without a fill token");
    }
    Loading& fill = loading_.emplace_back();
    fill.due = stopwatch_.Seconds() + fill_seconds_;
    fill.set.set_key(get.key());
    fill.set.set_fill_token(answer.fill_token());
    for (int i = 0; i < kTagsPerFill; ++i)
      fill.set.add_tags(absl::StrCat(get.key(), i));
    return absl::OkStatus();
  }

  const double fill_seconds_;
  const int64_t total_;
  const Stopwatch stopwatch_;
  std::deque<Loading> loading_;
  int64_t writes_ = 0;
  int64_t fills_ = 0;
  int64_t refused_ = 0;
};

Figures Measure(Options options) {
  constexpr int kInFlight = 4;
  // The server's default.
  options.memory = options.memory.value_or("256MiB");
  OwnServer server;
  DEPCACHE_RETURN_IF_ERROR(server.Start(options));
  FillsAmongWrites load(kSamplesPerFill * options.sample_seconds());
  while (!load.done()) {
    DEPCACHE_RETURN_IF_ERROR(server.connection().Run(
        kInFlight, [&](v1::PipelineRequest& request) { load.Produce(request); },
        [&](const v1::Operation& operation, const v1::OperationResult& result) {
          return load.Consume(operation, result);
        }));
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return load.figures();
}

const Registration kRow(Measure);

}  // namespace
}  // namespace depcache::bench::refusals
