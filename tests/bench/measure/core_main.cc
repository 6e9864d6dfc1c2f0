// depcache-bench-core, which `depcache-bench core` runs: the storage library
// alone, two threads against one. A program of its own, to have the server's
// allocator.

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "common/status_macros.h"
#include "storage/cache.h"
#include "tests/bench/measure/callers.h"
#include "tests/bench/measure/measurements.h"
#include "tests/bench/measure/workload.h"
#include "tests/bench/report.h"
#include "tests/support/temp_dir.h"

namespace depcache::bench {
namespace {

constexpr int kRounds = 3;
constexpr int64_t kStepsPerCall = 20;
constexpr double kZipfExponent = 0.99;

// One thread's keys, drawn in advance and laid end to end, so that the load
// costs next to nothing.
class Draws {
 public:
  Draws(std::discrete_distribution<int64_t>& pick, int64_t count, int seed) {
    std::mt19937_64 random(seed);
    for (int64_t i = 0; i < count; ++i) {
      items_.push_back(pick(random));
      keys_ += ItemKey(items_.back());
    }
  }

  int64_t item(size_t step) const { return items_[step % items_.size()]; }
  std::string_view key(size_t step) const {
    return {&keys_[step % items_.size() * kItemKeyBytes], kItemKeyBytes};
  }

 private:
  std::vector<int64_t> items_;
  std::string keys_;
};

// One for each of two threads. An exponent of zero is uniform.
std::vector<Draws> Draw(int64_t items, double exponent) {
  std::vector<double> weights(items);
  for (int64_t i = 0; i < items; ++i) weights[i] = std::pow(i + 1, -exponent);
  std::discrete_distribution<int64_t> pick(weights.begin(), weights.end());
  return {Draws(pick, items, 1), Draws(pick, items, 2)};
}

absl::Status Write(storage::Cache& cache, int64_t item) {
  const std::string key = ItemKey(item);
  const auto tags = SharedTags(item);
  const std::string_view names[] = {tags[0], tags[1], tags[2]};
  const auto result =
      cache.Set({.key = key, .value = ItemValue(key), .tags = names});
  if (!result.ok() || result->outcome == storage::SetOutcome::kStored) {
    return result.status();
  }
  return absl::DataLossError(key + " was not stored");
}

absl::Status Read(storage::Cache& cache, std::string_view key) {
  bool right = false;
  DEPCACHE_RETURN_IF_ERROR(cache.Get(key, {}, [&](const storage::Lookup& hit) {
    right = IsItemValue(hit.value, key);
  }));
  if (right) return absl::OkStatus();
  return absl::DataLossError(std::string(key) +
                             " missed, or has the wrong value");
}

absl::StatusOr<Figure> Scale(storage::Cache& cache, const std::string& name,
                             const std::vector<Draws>& draws, bool writes,
                             double seconds) {
  const auto call = [&](int thread, int64_t turn) {
    for (int64_t i = 0; i < kStepsPerCall; ++i) {
      const size_t step = turn * kStepsPerCall + i;
      DEPCACHE_RETURN_IF_ERROR(writes && i == 0
                                   ? Write(cache, draws[thread].item(step))
                                   : Read(cache, draws[thread].key(step)));
    }
    return absl::OkStatus();
  };
  std::vector<double> one;
  std::vector<double> two;
  for (int round = 0; round < kRounds; ++round) {
    for (const int threads : {1, 2}) {
      const auto rate = CallsPerSecond(threads, seconds, call);
      DEPCACHE_RETURN_IF_ERROR(rate.status());
      (threads == 1 ? one : two).push_back(*rate * kStepsPerCall);
    }
  }
  return Figure{absl::StrCat("core alone, 2 threads, ", name,
                             writes ? " keys, 5% writes" : " reads"),
                Median(two),
                "keys/s",
                Median(one),
                "1 thread",
                writes ? "" : ">=1.7"};
}

Figures MeasureCore(const MeasureOptions& options) {
  const test::TempDir dir;
  storage::Options settings;
  settings.data_dir = dir / "data";
  settings.memory_bytes = RoomyMebibytes(options.items) << 20;
  const auto cache = storage::Cache::Open(settings);
  DEPCACHE_RETURN_IF_ERROR(cache.status());
  for (int64_t i = 0; i < options.items; ++i) {
    DEPCACHE_RETURN_IF_ERROR(Write(**cache, i));
  }
  std::vector<Figure> figures;
  for (const bool zipf : {false, true}) {
    const auto draws = Draw(options.items, zipf ? kZipfExponent : 0);
    for (const bool writes : {false, true}) {
      const auto figure = Scale(**cache, zipf ? "Zipf" : "uniform", draws,
                                writes, options.sample_seconds());
      DEPCACHE_RETURN_IF_ERROR(figure.status());
      figures.push_back(*figure);
    }
  }
  return figures;
}

}  // namespace
}  // namespace depcache::bench

int main(int argc, char** argv) {
  depcache::bench::MeasureOptions options;
  if (argc != 4 || !absl::SimpleAtoi(argv[1], &options.items) ||
      options.items < 1 || !absl::SimpleAtoi(argv[2], &options.sample_ms)) {
    std::fputs("Usage: depcache-bench-core ITEMS SAMPLE_MS json|table\n",
               stderr);
    return 2;
  }
  const auto figures = depcache::bench::MeasureCore(options);
  if (!figures.ok()) {
    absl::FPrintF(stderr, "depcache-bench: %s\n", figures.status().message());
    return EXIT_FAILURE;
  }
  PrintFigures(*figures, std::string_view(argv[3]) == "json");
  return EXIT_SUCCESS;
}
