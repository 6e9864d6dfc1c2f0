// The shop on the storage library alone, on two threads and on one.
//
// The pages that were shown are checked for staleness after each run. Meanwhile
// that work would run in parallel, and flatter the ratio.

#include <algorithm>
#include <array>
#include <atomic>
#include <optional>
#include <random>
#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/cache.h"
#include "tests/bench/support/popularity.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/shop.h"
#include "tests/bench/support/timing.h"
#include "tests/bench/support/verifier.h"
#include "tests/support/temp_dir.h"

namespace depcache::bench::shop_core {
namespace {

constexpr int kMostThreads = 2;
constexpr int kWarmUpViewsPerPage = 3;

struct Item {
  Key key = 0;
  Name name{0};
  // Absent after a miss.
  std::optional<ShopValue> value;
  // Zero after a miss, until a fill is stored.
  storage::Version version = 0;
  std::string fill_token;
};

struct Rewrite {
  uint32_t row;
  uint32_t stamp;
};

struct View {
  Key page;
  RowStamps stamps;
  // How many rewrites each thread had finished before the view began.
  std::array<uint32_t, kMostThreads> after;
};

// What one thread has done in a run.
struct alignas(128) Record {
  std::mt19937_64 random;
  std::vector<Rewrite> rewrites;
  std::vector<View> views;
  int64_t hits = 0;
  alignas(128) std::atomic<uint32_t> finished = 0;
};

struct Run {
  double views_per_second;
  double hit_percent;
};

class CoreShop {
 public:
  CoreShop(storage::Cache& cache, uint32_t items, bool zipf)
      : cache_(cache),
        shop_(items),
        popularity_(shop_.pages(), zipf),
        stamps_(shop_.rows()) {
    for (int i = 0; i < kMostThreads; ++i) records_[i].random.seed(i);
  }

  absl::Status Open() {
    for (uint32_t row = 0; row < shop_.rows(); ++row) {
      DEPCACHE_RETURN_IF_ERROR(Store({row, 0}));
    }
    while (records_[0].views.size() < kWarmUpViewsPerPage * shop_.pages()) {
      DEPCACHE_RETURN_IF_ERROR(Serve(0, 1));
    }
    return Audit();
  }

  absl::StatusOr<Run> Time(int threads, double seconds) {
    const auto calls = CallsPerSecond(
        threads, seconds,
        [&](int thread, int64_t) { return Serve(thread, threads); });
    DEPCACHE_RETURN_IF_ERROR(calls.status());
    double hits = 0;
    double views = 0;
    for (const Record& record : records_) {
      hits += static_cast<double>(record.hits);
      views += static_cast<double>(record.views.size());
    }
    DEPCACHE_RETURN_IF_ERROR(Audit());
    return Run{*calls * kViewsPerRewrite, 100 * hits / views};
  }

 private:
  // One batch of views, and one rewrite.
  absl::Status Serve(int thread, int threads) {
    Record& record = records_[thread];
    const std::array<uint32_t, kMostThreads> after = {records_[0].finished,
                                                      records_[1].finished};
    std::array<Item, kViewsPerRewrite> pages;
    for (Item& page : pages) {
      page.key = popularity_.Draw(UniformOf(record.random()));
    }
    DEPCACHE_RETURN_IF_ERROR(Read(pages));
    for (Item& page : pages) {
      record.hits += page.value.has_value();
      const auto stamps = StampsOfPage(page);
      DEPCACHE_RETURN_IF_ERROR(stamps.status());
      record.views.push_back({page.key, *stamps, after});
    }
    // A row has one writer, so its stamps grow.
    const Rewrite rewrite{
        static_cast<uint32_t>(
            record.random() % (shop_.rows() / threads) * threads + thread),
        static_cast<uint32_t>(first_stamp_ + record.rewrites.size())};
    DEPCACHE_RETURN_IF_ERROR(Store(rewrite));
    record.rewrites.push_back(rewrite);
    ++record.finished;
    return absl::OkStatus();
  }

  absl::StatusOr<RowStamps> StampsOfPage(Item& page) {
    if (page.value) return page.value->stamps();
    std::array<Item, kFragmentsPerPage> fragments;
    for (uint32_t i = 0; i < kFragmentsPerPage; ++i) {
      fragments[i].key = shop_.FragmentOf(page.key, i);
    }
    DEPCACHE_RETURN_IF_ERROR(Read(fragments));
    for (Item& fragment : fragments) {
      if (fragment.value) continue;
      std::array<Item, kRowsPerFragment> rows;
      for (uint32_t i = 0; i < kRowsPerFragment; ++i) {
        rows[i].key = shop_.KeyOfRow(shop_.RowOf(fragment.key, i));
      }
      DEPCACHE_RETURN_IF_ERROR(Read(rows));
      DEPCACHE_RETURN_IF_ERROR(Fill(fragment, rows, 1).status());
    }
    return Fill(page, fragments, kRowsPerFragment);
  }

  template <size_t kCount>
  absl::Status Read(std::array<Item, kCount>& items) {
    std::array<std::string_view, kCount> keys;
    for (size_t i = 0; i < kCount; ++i) {
      items[i].name = Name(items[i].key);
      keys[i] = items[i].name.view();
    }
    size_t next = 0;
    bool right = true;
    DEPCACHE_RETURN_IF_ERROR(
        cache_.BatchGet(keys, {}, [&](const storage::Lookup& answer) {
          Item& item = items[next++];
          item.value = ShopValue::Parse(answer.value, item.key);
          item.version = answer.version;
          item.fill_token = answer.fill_token;
          return right = item.value.has_value() == answer.found;
        }));
    if (right) return absl::OkStatus();
    return WrongAnswer(std::string(keys[next - 1]), "has the wrong value");
  }

  // Builds `whole`, and stores it unless the fill of a part was refused.
  template <size_t kCount>
  absl::StatusOr<RowStamps> Fill(Item& whole,
                                 const std::array<Item, kCount>& parts,
                                 uint32_t rows_per_part) {
    RowStamps stamps{};
    std::array<storage::Dependency, kCount> inputs;
    bool storable = true;
    for (size_t i = 0; i < kCount; ++i) {
      const std::optional<ShopValue>& value = parts[i].value;
      if (!value) return WrongAnswer(ItemKey(parts[i].key), "missed");
      std::copy_n(value->stamps().begin(), rows_per_part,
                  &stamps[i * rows_per_part]);
      inputs[i] = {parts[i].name.view(), parts[i].version};
      storable &= parts[i].version != 0;
    }
    const ShopValue& value = whole.value.emplace(whole.key, stamps);
    if (!storable) return stamps;
    const auto result = cache_.Set({.key = whole.name.view(),
                                    .value = value.bytes(),
                                    .depends_on = inputs,
                                    .fill_token = whole.fill_token});
    DEPCACHE_RETURN_IF_ERROR(result.status());
    whole.version = result->version;
    return stamps;
  }

  absl::Status Store(Rewrite rewrite) {
    const Key key = shop_.KeyOfRow(rewrite.row);
    return cache_
        .Set({.key = Name(key).view(),
              .value = ShopValue(key, {rewrite.stamp}).bytes()})
        .status();
  }

  // Checks the records, and empties them.
  absl::Status Audit() {
    for (const Record& record : records_) {
      DEPCACHE_RETURN_IF_ERROR(AuditViews(record.views));
    }
    for (Record& record : records_) {
      for (const auto [row, stamp] : record.rewrites) stamps_[row] = stamp;
      first_stamp_ += record.finished.exchange(0);
      record.rewrites.clear();
      record.views.clear();
      record.hits = 0;
    }
    return absl::OkStatus();
  }

  absl::Status AuditViews(const std::vector<View>& views) const {
    std::vector<uint32_t> least = stamps_;
    std::array<uint32_t, kMostThreads> applied{};
    for (const View& view : views) {
      for (int i = 0; i < kMostThreads; ++i) {
        while (applied[i] < view.after[i]) {
          const auto [row, stamp] = records_[i].rewrites[applied[i]++];
          least[row] = stamp;
        }
      }
      const auto rows = shop_.RowsOfPage(view.page);
      for (uint32_t i = 0; i < kRowsPerPage; ++i) {
        if (view.stamps[i] < least[rows[i]]) {
          return WrongAnswer(ItemKey(view.page), "was stale");
        }
      }
    }
    return absl::OkStatus();
  }

  std::array<Record, kMostThreads> records_;
  storage::Cache& cache_;
  const Shop shop_;
  const Popularity popularity_;
  // By row, as of the start of the run.
  std::vector<uint32_t> stamps_;
  uint32_t first_stamp_ = 1;
};

absl::Status Scale(const Options& options, bool zipf,
                   std::vector<Figure>& figures) {
  const test::TempDir dir;
  storage::Options settings;
  settings.data_dir = dir / "data";
  settings.memory_bytes = options.roomy_mebibytes() << 20;
  const auto cache = storage::Cache::Open(settings);
  DEPCACHE_RETURN_IF_ERROR(cache.status());
  CoreShop shop(**cache, static_cast<uint32_t>(options.items), zipf);
  DEPCACHE_RETURN_IF_ERROR(shop.Open());
  std::array<std::vector<double>, kMostThreads> rates;
  std::array<std::vector<double>, kMostThreads> hits;
  for (int round = 0; round < options.runs; ++round) {
    for (int i = 0; i < kMostThreads; ++i) {
      const auto run = shop.Time(i + 1, options.sample_seconds());
      DEPCACHE_RETURN_IF_ERROR(run.status());
      rates[i].push_back(run->views_per_second);
      hits[i].push_back(run->hit_percent);
    }
  }
  const std::string work = absl::StrCat("shop in the core alone, 2 threads, ",
                                        zipf ? "Zipf" : "uniform");
  figures.push_back({work, Median(rates[1]), "views/s", Median(rates[0]),
                     "1 thread", ">=1.6"});
  figures.push_back({work + ": pages that hit", Median(hits[1]), "%",
                     Median(hits[0]), "1 thread"});
  return absl::OkStatus();
}

Figures Measure(const Options& options) {
  std::vector<Figure> figures;
  for (const bool zipf : {false, true}) {
    DEPCACHE_RETURN_IF_ERROR(Scale(options, zipf, figures));
  }
  return figures;
}

const Registration kRow(Measure);

}  // namespace
}  // namespace depcache::bench::shop_core
