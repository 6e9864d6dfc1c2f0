// Replays a trace as an application would: read, and store what missed.
// replay.py sends it on stdin, as 32-bit keys in this machine's byte order.

#include <algorithm>
#include <cstdio>
#include <deque>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/data.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"
#include "tests/bench/support/verifier.h"

namespace depcache::bench::replay {
namespace {

constexpr int kKeysPerMessage = 128;
constexpr int kInFlight = 4;
constexpr int64_t kReadsPerInvalidation = 10'000;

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
  Replayer(const std::string& prefix, const std::vector<uint32_t>& trace)
      : prefix_(prefix),
        trace_(trace),
        status_line_("replaying", std::ssize(trace)) {}

  void Produce(v1::PipelineRequest& request) {
    for (int i = 0; i < kKeysPerMessage && !missed_.empty(); ++i) {
      Fill(missed_.front(), *request.add_operations()->mutable_set());
      missed_.pop_front();
    }
    const int64_t end =
        std::min<int64_t>(std::ssize(trace_), sent_ + kKeysPerMessage);
    v1::BatchGetRequest reads;
    for (; sent_ < end; ++sent_) {
      const uint32_t id = trace_[sent_];
      if ((sent_ + 1) % kReadsPerInvalidation == 0) {
        // A tag of a key about to be read, so that a stale hit would show.
        *request.add_operations() = InvalidateTagOperation(
            Tag(id, counts_.invalidations++ % kTagsPerItem));
      }
      reads.add_keys(KeyFor(id));
    }
    if (reads.keys_size() > 0) {
      request.add_operations()->mutable_batch_get()->Swap(&reads);
    }
    status_line_.Update(sent_);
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
  struct Miss {
    uint32_t id = 0;
    std::string fill_token;
  };

  std::string KeyFor(uint32_t id) const {
    return absl::StrCat(prefix_, absl::Hex(id, absl::kZeroPad8));
  }

  std::string Tag(uint32_t id, uint64_t family) const {
    return prefix_ + std::string(Name(tags_.Of(id)[family]).view());
  }

  void Fill(const Miss& miss, v1::SetRequest& set) {
    set.set_key(KeyFor(miss.id));
    set.set_fill_token(miss.fill_token);
    // No two fills store the same value.
    set.set_value(MakeValue(miss.id, static_cast<uint32_t>(counts_.fills++)));
    for (uint32_t family = 0; family < kTagsPerItem; ++family) {
      set.add_tags(Tag(miss.id, family));
    }
  }

  const std::string& prefix_;
  const std::vector<uint32_t>& trace_;
  // 3,000 tags, whatever the size of the trace.
  const Tags tags_{1'000'000};
  StatusLine status_line_;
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
                                      Verifier& verifier) {
  Replayer replayer(target.prefix, trace);
  DEPCACHE_RETURN_IF_ERROR(target.connection.Run(
      kInFlight,
      [&](v1::PipelineRequest& request) { replayer.Produce(request); },
      [&](const v1::Operation& operation, const v1::OperationResult& result) {
        DEPCACHE_RETURN_IF_ERROR(verifier.Check(operation, result));
        replayer.Consume(operation, result);
        return absl::OkStatus();
      }));
  return replayer.counts();
}

Figures Measure(const Target& target, const Options& /*options*/) {
  std::vector<uint32_t> trace;
  for (uint32_t key = 0; std::fread(&key, sizeof key, 1, stdin) == 1;)
    trace.push_back(key);
  if (trace.empty()) return absl::InvalidArgumentError("no trace on stdin");
  const auto before = target.connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(before.status());

  Verifier verifier;
  const Stopwatch stopwatch;
  const auto counts = RunTrace(target, trace, verifier);
  const double seconds = stopwatch.Seconds();
  DEPCACHE_RETURN_IF_ERROR(counts.status());

  const auto after = target.connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(after.status());
  const int64_t evictions = after->evictions() - before->evictions();
  DEPCACHE_RETURN_IF_ERROR(verifier.CheckEvictions(evictions));

  const auto keys = static_cast<double>(trace.size());
  const auto count = [](const char* what, int64_t number, const char* unit) {
    return Figure{what, static_cast<double>(number), unit};
  };
  return std::vector<Figure>{
      {"keys read", keys, "keys"},
      count("fills", counts->fills, "fills"),
      count("refused fills", counts->refused_fills, "fills"),
      count("invalidations", counts->invalidations, "calls"),
      count("evictions", evictions, "items"),
      count("items at the end", after->items(), "items"),
      {"hit ratio", 100 * counts->hits / keys, "%"},
      // Misses in flight together share a fill. A client that reads one key at
      // a time would see them as one miss.
      {"hit ratio with shared fills", 100 * (keys - counts->fills) / keys, "%"},
      {"rate", keys / seconds, "keys/s"},
      {"server CPU per key", 1e6 * CpuSeconds(*before, *after) / keys, "µs"}};
}

const Registration kRow(OnAnyServer(Measure));

}  // namespace
}  // namespace depcache::bench::replay
