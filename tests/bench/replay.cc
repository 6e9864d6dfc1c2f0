// Replays a trace as an application would: read, and store what missed.

#include <algorithm>
#include <deque>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/commands.h"
#include "tests/bench/operations.h"
#include "tests/bench/report.h"
#include "tests/bench/trace.h"
#include "tests/bench/verifier.h"

namespace depcache::bench {
namespace {

struct ReplayCounts {
  int64_t hits = 0;
  int64_t fills = 0;
  int64_t refused_fills = 0;
  int64_t invalidations = 0;
};

// Each message carries the fills that earlier answers called for, any
// invalidations that are due, and the next reads.
class Replayer {
 public:
  Replayer(const std::string& prefix, const std::vector<uint32_t>& trace,
           const ReplayOptions& options)
      : prefix_(prefix),
        trace_(trace),
        options_(options),
        progress_("replaying", std::ssize(trace)) {}

  void Produce(v1::PipelineRequest& request) {
    for (int i = 0; i < options_.keys_per_message && !missed_.empty(); ++i) {
      Fill(missed_.front(), *request.add_operations()->mutable_set());
      missed_.pop_front();
    }
    const int64_t end = std::min<int64_t>(std::ssize(trace_),
                                          sent_ + options_.keys_per_message);
    v1::BatchGetRequest reads;
    for (; sent_ < end; ++sent_) {
      const uint32_t id = trace_[sent_];
      if (InvalidationIsDue()) {
        // A tag of a key about to be read, so that a stale hit would show.
        *request.add_operations() = InvalidateTagOperation(
            Tag(id, counts_.invalidations++ % options_.tags_per_item));
      }
      reads.add_keys(Key(id));
    }
    if (reads.keys_size() > 0) {
      request.add_operations()->mutable_batch_get()->Swap(&reads);
    }
    progress_.Update(sent_);
  }

  void Consume(const v1::Operation& operation,
               const v1::OperationResult& result) {
    if (operation.has_set()) {
      filling_.erase(operation.set().key());
      if (result.set().outcome() == v1::SET_OUTCOME_STALE_FILL) {
        ++counts_.refused_fills;
      }
    }
    if (!operation.has_batch_get()) return;

    for (int i = 0; i < result.batch_get().results_size(); ++i, ++answered_) {
      if (result.batch_get().results(i).found()) {
        ++counts_.hits;
      } else if (filling_.insert(operation.batch_get().keys(i)).second) {
        missed_.push_back(
            {trace_[answered_], result.batch_get().results(i).fill_token()});
      }
    }
  }

  const ReplayCounts& counts() const { return counts_; }

 private:
  // Each of an item's tags comes from a family of this many.
  static constexpr uint64_t kTagsPerFamily = 1000;

  struct Miss {
    uint32_t id = 0;
    std::string fill_token;
  };

  std::string Key(uint32_t id) const {
    return absl::StrCat(prefix_, absl::Hex(id, absl::kZeroPad8));
  }

  std::string Tag(uint32_t id, uint64_t family) const {
    const uint64_t hash =
        (id + uint64_t{1}) * (2 * family + 1) * uint64_t{0x9e3779b97f4a7c15};
    return absl::StrCat(prefix_, family, ":", (hash >> 32) % kTagsPerFamily);
  }

  bool InvalidationIsDue() const {
    return options_.tags_per_item > 0 && options_.invalidate_every > 0 &&
           (sent_ + 1) % options_.invalidate_every == 0;
  }

  void Fill(const Miss& miss, v1::SetRequest& set) {
    set.set_key(Key(miss.id));
    set.set_fill_token(miss.fill_token);
    // No two fills store the same value.
    set.set_value(absl::StrCat(counts_.fills++));
    set.mutable_value()->resize(options_.value_bytes, '.');
    for (int family = 0; family < options_.tags_per_item; ++family) {
      set.add_tags(Tag(miss.id, family));
    }
  }

  const std::string& prefix_;
  const std::vector<uint32_t>& trace_;
  const ReplayOptions& options_;
  Progress progress_;
  ReplayCounts counts_;
  // Positions in the trace.
  int64_t sent_ = 0;
  int64_t answered_ = 0;
  // Keys whose fill is yet to be sent.
  std::deque<Miss> missed_;
  // Keys whose fill is yet to be answered. Further misses share that fill.
  absl::flat_hash_set<std::string> filling_;
};

absl::StatusOr<ReplayCounts> RunTrace(const Target& target,
                                      const std::vector<uint32_t>& trace,
                                      const ReplayOptions& options,
                                      Verifier& verifier) {
  Replayer replayer(target.prefix, trace, options);
  DEPCACHE_RETURN_IF_ERROR(target.connection.Run(
      options.in_flight,
      [&](v1::PipelineRequest& request) { replayer.Produce(request); },
      [&](const v1::Operation& operation, const v1::OperationResult& result) {
        DEPCACHE_RETURN_IF_ERROR(verifier.Check(operation, result));
        replayer.Consume(operation, result);
        return absl::OkStatus();
      }));
  return replayer.counts();
}

}  // namespace

absl::Status Replay(const Target& target, const ReplayOptions& options) {
  const auto trace = ReadTrace(options.trace);
  DEPCACHE_RETURN_IF_ERROR(trace.status());
  const auto before = target.connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(before.status());

  Verifier verifier;
  const Stopwatch stopwatch;
  const auto counts = RunTrace(target, *trace, options, verifier);
  const double seconds = stopwatch.Seconds();
  DEPCACHE_RETURN_IF_ERROR(counts.status());

  const auto after = target.connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(after.status());
  const int64_t evictions = after->evictions() - before->evictions();
  DEPCACHE_RETURN_IF_ERROR(verifier.CheckEvictions(evictions));

  const int64_t keys = std::ssize(*trace);
  PrintTable(
      "Trace replay, with no wrong answer",
      {{"keys read", FormatCount(keys)},
       {"fills", FormatCount(counts->fills)},
       {"refused fills", FormatCount(counts->refused_fills)},
       {"invalidations", FormatCount(counts->invalidations)},
       {"evictions", FormatCount(evictions)},
       {"items at the end", FormatCount(after->items())},
       {"hit ratio", FormatShare(counts->hits, keys)},
       {"hit ratio with shared fills", FormatShare(keys - counts->fills, keys)},
       {"keys per second", FormatCount(static_cast<int64_t>(keys / seconds))},
       {"server CPU per key",
        FormatSeconds(CpuSeconds(*before, *after) / keys)}});
  return absl::OkStatus();
}

}  // namespace depcache::bench
