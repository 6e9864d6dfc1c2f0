// How much bulk work delays the readers of unrelated keys.

#include <sys/prctl.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <functional>
#include <random>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/data.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"
#include "tests/bench/support/verifier.h"

namespace depcache::bench::disturb {
namespace {

using Steady = std::chrono::steady_clock;
using Work = std::function<absl::Status()>;

// Items below this number are the readers'; the bulk comes after them.
constexpr int64_t kReaderItems = 10'000;
constexpr int64_t kReaderRoots = 100;
constexpr int kReadsPerSecond = 4000;
// The rate at which the table grows.
constexpr int kWritesPerSecond = 100'000;

std::string BulkKey(int64_t i) { return ItemKey(kReaderItems + i); }

Steady::time_point Due(Steady::time_point start, int64_t turn, int per_second) {
  return start + std::chrono::nanoseconds(turn * 1'000'000'000 / per_second);
}

struct Window {
  double p99_us = 0;
  double seconds = 0;
};

// A pinned server with the readers' items, and a connection for them.
class Scene {
 public:
  explicit Scene(const Options& options) : options_(options) {}

  // With `dependents`, the readers' items are a graph of their own.
  absl::Status Start(bool dependents = false) {
    DEPCACHE_RETURN_IF_ERROR(server_.StartPinned(options_));
    DEPCACHE_RETURN_IF_ERROR(
        Load(control(), kReaderItems, [&](int64_t i, v1::SetRequest& set) {
          set.set_key(ItemKey(i));
          if (dependents && i >= kReaderRoots) {
            set.add_depends_on()->set_key(ItemKey(i % kReaderRoots));
          }
        }));
    reader_ = std::make_unique<Connection>(server_.address());
    return ExpectAll(*reader_, kReaderItems, ItemKey, true);
  }

  Connection& control() { return server_.connection(); }

  // Reads on a fixed schedule while `work` runs. Latency counts from when a
  // read was due, so a stall is charged to every read that it holds up.
  absl::StatusOr<Window> During(const Work& work) {
    std::atomic<Steady::time_point> end = Steady::time_point::max();
    std::vector<double> latencies;
    absl::Status read;
    const Steady::time_point start = Steady::now();
    std::thread thread([&] {
      // The default slack would add 50 us to every sample.
      prctl(PR_SET_TIMERSLACK, 1);
      const auto due = [&](int64_t turn) {
        return Due(start, turn, kReadsPerSecond);
      };
      int64_t sent = 0;
      // Reads that fell due meanwhile share a message, as in the clients, so a
      // slow round trip cannot make the reader fall ever further behind.
      const auto produce = [&](v1::PipelineRequest& request) {
        if (due(sent) > end.load()) return;
        std::this_thread::sleep_until(due(sent));
        for (; due(sent) <= Steady::now() && request.operations_size() < 1000;
             ++sent) {
          *request.add_operations() = GetOperation(
              ItemKey(static_cast<int64_t>(random_() % kReaderItems)));
        }
      };
      read = reader_->Run(
          1, produce,
          [&](const v1::Operation& operation,
              const v1::OperationResult& result) {
            latencies.push_back(std::chrono::duration<double, std::micro>(
                                    Steady::now() - due(std::ssize(latencies)))
                                    .count());
            return CheckItem(operation.get().key(), result.get(), kValueBytes);
          });
    });
    const absl::Status worked = work();
    end = Steady::now();
    thread.join();
    DEPCACHE_RETURN_IF_ERROR(worked);
    DEPCACHE_RETURN_IF_ERROR(read);
    std::ranges::sort(latencies);
    return Window{latencies[latencies.size() * 99 / 100],
                  std::chrono::duration<double>(end.load() - start).count()};
  }

  // Polls as the busy windows do, and lasts about as long, so that only the
  // work differs.
  absl::StatusOr<Window> AtRest() {
    const Stopwatch rested;
    return During([&] {
      return PollUntil([&](const v1::GetStatsResponse&) {
        return rested.Seconds() >= 4 * options_.sample_seconds();
      });
    });
  }

  absl::Status KillBulk(const v1::Operation& operation) {
    DEPCACHE_RETURN_IF_ERROR(control().Call(operation).status());
    return PollUntil([](const v1::GetStatsResponse& stats) {
      return stats.items() <= kReaderItems && !stats.cascading();
    });
  }

  // Writes each bulk key once, at a steady rate.
  absl::Status WriteBulk() {
    constexpr int64_t kSetsPerMessage = 32;
    const Steady::time_point start = Steady::now();
    int64_t next = 0;
    return control().Run(
        1,
        [&](v1::PipelineRequest& request) {
          std::this_thread::sleep_until(Due(start, next, kWritesPerSecond));
          const int64_t end = std::min(options_.items, next + kSetsPerMessage);
          for (; next < end; ++next) {
            v1::SetRequest& set = *request.add_operations()->mutable_set();
            set.set_key(BulkKey(next));
            set.set_value(MakeValue(ItemOf(set.key())));
          }
        },
        [](const v1::Operation& operation, const v1::OperationResult& result) {
          return CheckStored(operation.set(), result.set());
        });
  }

 private:
  absl::Status PollUntil(
      const std::function<bool(const v1::GetStatsResponse&)>& done) {
    constexpr double kPatienceSeconds = 300;
    for (const Stopwatch waited; waited.Seconds() < kPatienceSeconds;) {
      const auto stats = control().Stats();
      if (!stats.ok() || done(*stats)) return stats.status();
      // Seldom enough that the reads which a poll delays stay out of the p99.
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
    }
    return absl::DeadlineExceededError("the work did not end in five minutes");
  }

  const Options& options_;
  OwnServer server_;
  std::unique_ptr<Connection> reader_;
  std::mt19937 random_;
};

struct Killing {
  std::string work;
  std::string target;
  bool readers_have_dependencies;
  void (*link)(int64_t, v1::SetRequest&);
  v1::Operation kill;
};

absl::Status DisturbByKilling(const Options& options, const Killing& killing,
                              std::vector<Figure>& figures) {
  Scene scene(options);
  DEPCACHE_RETURN_IF_ERROR(scene.Start(killing.readers_have_dependencies));
  DEPCACHE_RETURN_IF_ERROR(
      Load(scene.control(), options.items, [&](int64_t i, v1::SetRequest& set) {
        set.set_key(BulkKey(i));
        killing.link(i, set);
      }));
  const auto rest = scene.AtRest();
  DEPCACHE_RETURN_IF_ERROR(rest.status());
  const auto busy = scene.During([&] { return scene.KillBulk(killing.kill); });
  DEPCACHE_RETURN_IF_ERROR(busy.status());
  figures.push_back({"readers' p99 during " + killing.work, busy->p99_us, "µs",
                     rest->p99_us, "at rest", killing.target});
  // Work that is put off for long enough delays nobody.
  figures.push_back({"length of " + killing.work, busy->seconds, "s"});
  return ExpectAll(scene.control(), options.items, BulkKey, false);
}

absl::Status DisturbByGrowth(const Options& options,
                             std::vector<Figure>& figures) {
  Scene scene(options);
  DEPCACHE_RETURN_IF_ERROR(scene.Start());
  const auto rest = scene.AtRest();
  DEPCACHE_RETURN_IF_ERROR(rest.status());
  const Work write = [&] { return scene.WriteBulk(); };
  const auto growing = scene.During(write);
  DEPCACHE_RETURN_IF_ERROR(growing.status());
  const auto overwriting = scene.During(write);
  DEPCACHE_RETURN_IF_ERROR(overwriting.status());
  figures.push_back({"readers' p99 during table growth", growing->p99_us, "µs",
                     overwriting->p99_us, "overwrites at the same rate",
                     "<=2"});
  // Shows whether the rates were the same.
  const auto writes = static_cast<double>(options.items);
  figures.push_back({"rate of table growth", writes / growing->seconds,
                     "writes/s", writes / overwriting->seconds, "overwrites"});
  figures.push_back({"readers' p99 during table growth, against rest",
                     growing->p99_us, "µs", rest->p99_us, "at rest"});
  return ExpectAll(scene.control(), options.items, BulkKey, true);
}

// A few stalls of the host move a p99, so a scene is played up to three times.
// This adds the figures of the round whose first ratio is the median.
absl::Status AddMedianRound(
    const Options& options,
    const std::function<absl::Status(std::vector<Figure>&)>& play,
    std::vector<Figure>& figures) {
  std::vector<std::vector<Figure>> rounds(std::min(options.runs, 3));
  for (std::vector<Figure>& round : rounds)
    DEPCACHE_RETURN_IF_ERROR(play(round));
  std::ranges::sort(rounds, {}, [](const std::vector<Figure>& round) {
    return round.front().ours / round.front().peer.value_or(1);
  });
  const std::vector<Figure>& median = rounds[rounds.size() / 2];
  figures.insert(figures.end(), median.begin(), median.end());
  return absl::OkStatus();
}

Figures Measure(const Options& options) {
  std::vector<Figure> figures;
  const auto tag = [](int64_t, v1::SetRequest& set) { set.add_tags("bulk"); };
  const auto depend = [](int64_t i, v1::SetRequest& set) {
    if (i > 0) set.add_depends_on()->set_key(BulkKey(0));
  };
  const Killing killings[] = {
      {"a tag invalidation", "<=3", false, tag, InvalidateTagOperation("bulk")},
      {"a cascade", "<=2", false, depend, DeleteOperation(BulkKey(0))},
      // Only these readers need the graph's lock.
      {"a cascade, if their items have dependencies", "<=2", true, depend,
       DeleteOperation(BulkKey(0))}};
  for (const Killing& killing : killings) {
    DEPCACHE_RETURN_IF_ERROR(AddMedianRound(
        options, std::bind_front(DisturbByKilling, options, killing), figures));
  }
  DEPCACHE_RETURN_IF_ERROR(AddMedianRound(
      options, std::bind_front(DisturbByGrowth, options), figures));
  return figures;
}

const Registration kRow(Measure);

}  // namespace
}  // namespace depcache::bench::disturb
