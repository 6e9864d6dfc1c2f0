// The storage library alone, on two threads and on one.

#include <random>
#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/cache.h"
#include "tests/bench/support/data.h"
#include "tests/bench/support/popularity.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/timing.h"
#include "tests/support/temp_dir.h"

namespace depcache::bench::core {
namespace {

constexpr int kRounds = 3;
constexpr int64_t kStepsPerCall = 20;

// One thread's keys, drawn in advance and laid end to end, so that the load
// costs next to nothing.
class Draws {
 public:
  Draws(const Popularity& popularity, int64_t count, int seed) {
    std::mt19937_64 random(seed);
    for (int64_t i = 0; i < count; ++i) {
      items_.push_back(
          popularity.Draw(std::uniform_real_distribution<>()(random)));
      keys_ += ItemKey(items_.back());
    }
  }

  Key item(size_t step) const { return items_[step % items_.size()]; }
  std::string_view key(size_t step) const {
    return {&keys_[step % items_.size() * kKeyBytes], kKeyBytes};
  }

 private:
  std::vector<Key> items_;
  std::string keys_;
};

absl::Status Write(storage::Cache& cache, const Tags& tags, Key item) {
  const std::string key = ItemKey(item);
  const auto of = tags.Of(item);
  const Name texts[] = {Name(of[0]), Name(of[1]), Name(of[2])};
  const std::string_view names[] = {texts[0].view(), texts[1].view(),
                                    texts[2].view()};
  const auto result =
      cache.Set({.key = key, .value = MakeValue(item), .tags = names});
  if (!result.ok() || result->outcome == storage::SetOutcome::kStored) {
    return result.status();
  }
  return absl::DataLossError(key + " was not stored");
}

absl::Status Read(storage::Cache& cache, Key item, std::string_view key) {
  bool right = false;
  DEPCACHE_RETURN_IF_ERROR(cache.Get(key, {}, [&](const storage::Lookup& hit) {
    right = StampOf(hit.value, item).has_value();
  }));
  if (right) return absl::OkStatus();
  return absl::DataLossError(std::string(key) +
                             " missed, or has the wrong value");
}

absl::StatusOr<Figure> Scale(storage::Cache& cache, const Tags& tags,
                             const std::string& name,
                             const std::vector<Draws>& draws, bool writes,
                             double seconds) {
  const auto call = [&](int thread, int64_t turn) {
    for (int64_t i = 0; i < kStepsPerCall; ++i) {
      const size_t step = turn * kStepsPerCall + i;
      DEPCACHE_RETURN_IF_ERROR(
          writes && i == 0
              ? Write(cache, tags, draws[thread].item(step))
              : Read(cache, draws[thread].item(step), draws[thread].key(step)));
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

Figures Measure(const Options& options) {
  const test::TempDir dir;
  storage::Options settings;
  settings.data_dir = dir / "data";
  settings.memory_bytes = options.roomy_mebibytes() << 20;
  const auto cache = storage::Cache::Open(settings);
  DEPCACHE_RETURN_IF_ERROR(cache.status());
  const auto items = static_cast<Key>(options.items);
  const Tags tags(items);
  for (Key i = 0; i < items; ++i) {
    DEPCACHE_RETURN_IF_ERROR(Write(**cache, tags, i));
  }
  std::vector<Figure> figures;
  for (const bool zipf : {false, true}) {
    const Popularity popularity(items, zipf);
    const std::vector<Draws> draws = {Draws(popularity, items, 1),
                                      Draws(popularity, items, 2)};
    for (const bool writes : {false, true}) {
      const auto figure = Scale(**cache, tags, zipf ? "Zipf" : "uniform", draws,
                                writes, options.sample_seconds());
      DEPCACHE_RETURN_IF_ERROR(figure.status());
      figures.push_back(*figure);
    }
  }
  return figures;
}

const Registration kRow(Measure);

}  // namespace
}  // namespace depcache::bench::core
