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
constexpr int kReadsPerSecond = 4000;
// The rate at which the table grows.
constexpr int kWritesPerSecond = 100'000;

std::string BulkKey(int64_t i) { return ItemKey(kReaderItems + i); }

Steady::time_point Due(Steady::time_point start, int64_t turn, int per_second) {
  return start + std::chrono::nanoseconds(turn * 1'000'000'000 / per_second);
}

struct Window {
  double p99_us = 0;
  double reads = 0;
};

// A pinned server with the readers' items, and a connection for them.
class Scene {
 public:
  explicit Scene(const Options& options) : options_(options) {}

  absl::Status Start() {
    DEPCACHE_RETURN_IF_ERROR(server_.StartPinned(options_));
    DEPCACHE_RETURN_IF_ERROR(LoadItems(control(), kReaderItems));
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
                  static_cast<double>(latencies.size())};
  }

  // Polls as the busy windows do, so that only the work differs.
  absl::StatusOr<Window> AtRest() {
    const Stopwatch rested;
    return During([&] {
      return PollUntil([&](const v1::GetStatsResponse&) {
        return rested.Seconds() >= 2 * options_.sample_seconds();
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

void AddWindow(const std::string& work, const Window& busy, const Window& base,
               const std::string& base_name, std::vector<Figure>& figures) {
  figures.push_back({"readers' p99 during " + work, busy.p99_us, "µs",
                     base.p99_us, base_name, "<=3"});
  figures.push_back({"reads timed during " + work, busy.reads, "reads"});
}

absl::Status DisturbByKilling(
    const Options& options, const std::string& work,
    const std::function<void(int64_t, v1::SetRequest&)>& link,
    const v1::Operation& kill, std::vector<Figure>& figures) {
  Scene scene(options);
  DEPCACHE_RETURN_IF_ERROR(scene.Start());
  DEPCACHE_RETURN_IF_ERROR(
      Load(scene.control(), options.items, [&](int64_t i, v1::SetRequest& set) {
        set.set_key(BulkKey(i));
        link(i, set);
      }));
  const auto rest = scene.AtRest();
  DEPCACHE_RETURN_IF_ERROR(rest.status());
  const auto busy = scene.During([&] { return scene.KillBulk(kill); });
  DEPCACHE_RETURN_IF_ERROR(busy.status());
  AddWindow(work, *busy, *rest, "at rest", figures);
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
  AddWindow("table growth", *growing, *overwriting,
            "overwrites at the same rate", figures);
  figures.push_back({"readers' p99 during table growth, against rest",
                     growing->p99_us, "µs", rest->p99_us, "at rest"});
  return ExpectAll(scene.control(), options.items, BulkKey, true);
}

Figures Measure(const Options& options) {
  std::vector<Figure> figures;
  DEPCACHE_RETURN_IF_ERROR(DisturbByKilling(
      options, "a tag invalidation",
      [](int64_t, v1::SetRequest& set) { set.add_tags("bulk"); },
      InvalidateTagOperation("bulk"), figures));
  DEPCACHE_RETURN_IF_ERROR(DisturbByKilling(
      options, "a cascade",
      [](int64_t i, v1::SetRequest& set) {
        if (i > 0) set.add_depends_on()->set_key(BulkKey(0));
      },
      DeleteOperation(BulkKey(0)), figures));
  DEPCACHE_RETURN_IF_ERROR(DisturbByGrowth(options, figures));
  return figures;
}

const Registration kRow(Measure);

}  // namespace
}  // namespace depcache::bench::disturb
