// Resident memory after work that fragments a heap.
// Value sizes shift while scattered old items stay hot.

#include <algorithm>
#include <deque>
#include <functional>
#include <iterator>
#include <random>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/data.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"
#include "tests/bench/support/verifier.h"

namespace depcache::bench::churn {
namespace {

// Each phase writes as many bytes as --memory, in values of about this size.
constexpr int64_t kPhaseValueBytes[] = {100,    500,  2000, 8000, 64'000,
                                        16'000, 4000, 1000, 300,  100};
constexpr int64_t kChurnMessageBytes = 128 << 10;
constexpr double kMebibyte = 1 << 20;
constexpr int64_t kHotOneIn = 64;
constexpr double kHotReadsPerPhase = 4;

class Churner {
 public:
  explicit Churner(int64_t memory) : memory_(memory) {}

  void Produce(v1::PipelineRequest& request) {
    const int64_t start = written_;
    while (written_ < total() && written_ - start < kChurnMessageBytes) {
      Write(*request.add_operations()->mutable_set());
    }
    reads_due_ += kHotReadsPerPhase * static_cast<double>(hot_.size()) *
                  static_cast<double>(written_ - start) /
                  static_cast<double>(memory_);
    for (; reads_due_ >= 1; --reads_due_) {
      next_hot_ = (next_hot_ + 1) % hot_.size();
      request.add_operations()->mutable_get()->set_key(
          ItemKey(static_cast<int64_t>(next_hot_) * kHotOneIn));
      awaited_.push_back(hot_[next_hot_]);
    }
    status_line_.Update(std::min(written_, total()));
  }

  absl::Status Consume(const v1::Operation& operation,
                       const v1::OperationResult& result) {
    if (operation.has_set()) return CheckStored(operation.set(), result.set());
    const size_t bytes = awaited_.front();
    awaited_.pop_front();
    ++reads_;
    if (!result.get().found()) return absl::OkStatus();
    ++hits_;
    return CheckItem(operation.get().key(), result.get(), bytes);
  }

  double hot_hit_percent() const { return 100 * hits_ / std::max(reads_, 1.0); }

 private:
  int64_t total() const { return memory_ * std::ssize(kPhaseValueBytes); }

  void Write(v1::SetRequest& set) {
    const int64_t typical = kPhaseValueBytes[written_ / memory_];
    const size_t bytes = typical / 2 + random_() % typical;
    set.set_key(ItemKey(items_));
    set.set_value(MakeValue(static_cast<Key>(items_), 0, bytes));
    set.add_tags(absl::StrCat("tag-", items_));
    if (items_++ % kHotOneIn == 0) hot_.push_back(bytes);
    written_ +=
        static_cast<int64_t>(set.key().size() + bytes + set.tags(0).size());
  }

  const int64_t memory_;
  StatusLine status_line_{"bytes written", total()};
  std::mt19937 random_;
  int64_t written_ = 0;
  int64_t items_ = 0;
  // The value sizes of the hot items, and of the reads not yet answered.
  std::vector<size_t> hot_;
  std::deque<size_t> awaited_;
  size_t next_hot_ = 0;
  double reads_due_ = 0;
  double reads_ = 0;
  double hits_ = 0;
};

Figures Measure(const Options& options) {
  constexpr int64_t kMemoryPerItem = 256;
  Options sized = options;
  sized.memory = options.memory.value_or(absl::StrCat(
      std::clamp<int64_t>(options.items, 4096, 1'000'000) * kMemoryPerItem));
  OwnServer server;
  DEPCACHE_RETURN_IF_ERROR(server.Start(sized));
  const auto stats = server.connection().Stats();
  DEPCACHE_RETURN_IF_ERROR(stats.status());
  const auto idle = ProcessBytes(server.pid(), "VmRSS");
  DEPCACHE_RETURN_IF_ERROR(idle.status());

  Churner churner(stats->memory_limit_bytes());
  DEPCACHE_RETURN_IF_ERROR(
      server.connection().Run(4, std::bind_front(&Churner::Produce, &churner),
                              std::bind_front(&Churner::Consume, &churner)));

  const auto end = ProcessBytes(server.pid(), "VmRSS");
  DEPCACHE_RETURN_IF_ERROR(end.status());
  const auto peak = ProcessBytes(server.pid(), "VmHWM");
  DEPCACHE_RETURN_IF_ERROR(peak.status());
  const double limit =
      static_cast<double>(stats->memory_limit_bytes()) / kMebibyte;
  return std::vector<Figure>{
      {"resident memory after churn, above idle", (*end - *idle) / kMebibyte,
       "MiB", limit, "--memory", "<=1.15"},
      {"peak resident memory in churn, above idle", (*peak - *idle) / kMebibyte,
       "MiB", limit, "--memory", "<=1.25"},
      {"resident memory after churn, whole process", *end / kMebibyte, "MiB",
       limit, "--memory"},
      {"peak resident memory in churn, whole process", *peak / kMebibyte, "MiB",
       limit, "--memory"},
      {"idle resident memory", *idle / kMebibyte, "MiB"},
      {"hit ratio of the hot items in churn", churner.hot_hit_percent(), "%"}};
}

const Registration kRow(Measure);

}  // namespace
}  // namespace depcache::bench::churn
