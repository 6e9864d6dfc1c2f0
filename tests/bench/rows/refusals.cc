// Counts the fills that are refused although none of their inputs changed.

#include <chrono>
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

constexpr int kWritesPerSecond = 10'000;
// From a miss to its Set.
constexpr double kFillSeconds = 0.1;
constexpr int kSamples = 10;

// Starts a fill with each write. No write names an input of a fill, and no name
// is used twice, which is the most that the server can be asked to tell apart.
class FillsAmongWrites {
 public:
  FillsAmongWrites(const std::string& prefix, double seconds)
      : prefix_(prefix),
        total_(static_cast<int64_t>(kWritesPerSecond * seconds)) {}

  void Produce(v1::PipelineRequest& request) {
    const double now = stopwatch_.Seconds();
    for (; !loading_.empty() && loading_.front().due <= now &&
           request.operations_size() < kMostPerMessage;
         loading_.pop_front()) {
      request.add_operations()->mutable_set()->Swap(&loading_.front().set);
    }
    for (; writes_ < total_ && writes_ < now * kWritesPerSecond &&
           request.operations_size() < kMostPerMessage;
         ++writes_) {
      *request.add_operations() =
          GetOperation(absl::StrCat(prefix_, "fill:", writes_, ":page"));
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
    const double seconds = stopwatch_.Seconds() - kFillSeconds;
    return {
        {"fills refused among unrelated writes", 100.0 * refused_ / fills_, "%",
         0.1, "allowed", "<=1"},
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
    const std::string name = absl::StrCat(prefix_, "other:", writes_);
    switch (writes_ % 4) {
      case 0:
        return DeleteOperation(name);
      case 1:
        return InvalidateTagOperation(name);
      case 2:
        return InvalidateNamespaceOperation(name);
      default:
        v1::Operation operation;
        operation.mutable_set()->set_key(name);
        return operation;
    }
  }

  absl::Status StartFill(const v1::GetRequest& get,
                         const v1::GetResponse& answer) {
    if (answer.found()) return WrongAnswer(get.key(), "hit, but is not stored");
    if (answer.fill_token().empty()) {
      return WrongAnswer(get.key(), "missed without a fill token");
    }
    Loading& fill = loading_.emplace_back();
    fill.due = stopwatch_.Seconds() + kFillSeconds;
    fill.set.set_key(get.key());
    fill.set.set_fill_token(answer.fill_token());
    for (int i = 0; i < 3; ++i) fill.set.add_tags(absl::StrCat(get.key(), i));
    return absl::OkStatus();
  }

  const std::string& prefix_;
  const int64_t total_;
  const Stopwatch stopwatch_;
  std::deque<Loading> loading_;
  int64_t writes_ = 0;
  int64_t fills_ = 0;
  int64_t refused_ = 0;
};

Figures Measure(const Target& target, const Options& options) {
  constexpr int kInFlight = 4;
  FillsAmongWrites load(target.prefix, kSamples * options.sample_seconds());
  while (!load.done()) {
    DEPCACHE_RETURN_IF_ERROR(target.connection.Run(
        kInFlight, [&](v1::PipelineRequest& request) { load.Produce(request); },
        [&](const v1::Operation& operation, const v1::OperationResult& result) {
          return load.Consume(operation, result);
        }));
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return load.figures();
}

const Registration kRow(OnAnyServer(Measure));

}  // namespace
}  // namespace depcache::bench::refusals
