// Reads an item with many dependencies, between unrelated invalidations.

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"

namespace depcache::bench::fan_in {
namespace {

constexpr int64_t kMostDependencies = 10'000;
constexpr int kRoundsPerRun = 40;

// An item under test, with one sample of each kind per round.
struct Subject {
  std::string key;
  std::vector<double> first_read_seconds{};
  std::vector<double> cpu_seconds_per_read{};
};

// Each input has a tag, so any invalidation might have concerned `aggregate`.
absl::Status LoadAggregate(const Target& target, const std::string& aggregate,
                           int64_t inputs) {
  const KeyOf key = [&](int64_t i) { return absl::StrCat(target.prefix, i); };
  return Load(target.connection, inputs + 1,
              [&](int64_t i, v1::SetRequest& set) {
                if (i < inputs) {
                  set.set_key(key(i));
                  set.add_tags(key(i));
                  return;
                }
                set.set_key(aggregate);
                for (int64_t input = 0; input < inputs; ++input) {
                  set.add_depends_on()->set_key(key(input));
                }
              });
}

// Invalidates a tag in a way that starts a cascade elsewhere in the graph.
absl::Status InvalidateUnrelated(const Target& target) {
  const std::string tag = target.prefix + "unrelated";
  DEPCACHE_RETURN_IF_ERROR(
      Load(target.connection, 2, [&](int64_t i, v1::SetRequest& set) {
        set.set_key(absl::StrCat(tag, i));
        set.add_tags(tag);
        if (i > 0) set.add_depends_on()->set_key(absl::StrCat(tag, 0));
      }));
  return target.connection.Call(InvalidateTagOperation(tag)).status();
}

absl::Status SampleReads(const Target& target, int64_t reads,
                         Subject& subject) {
  Connection& connection = target.connection;
  DEPCACHE_RETURN_IF_ERROR(InvalidateUnrelated(target));
  const auto first_read = TimeGet(connection, subject.key, true);
  DEPCACHE_RETURN_IF_ERROR(first_read.status());
  subject.first_read_seconds.push_back(*first_read);

  DEPCACHE_RETURN_IF_ERROR(InvalidateUnrelated(target));
  const auto before = connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(before.status());
  DEPCACHE_RETURN_IF_ERROR(
      ExpectAll(connection, reads, [&](int64_t) { return subject.key; }, true));
  const auto after = connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(after.status());
  subject.cpu_seconds_per_read.push_back(CpuSeconds(*before, *after) / reads);
  return absl::OkStatus();
}

Figures Measure(const Target& target, const Options& options) {
  const int64_t count = std::min(options.items, kMostDependencies);
  Subject plain{.key = target.prefix + "plain"};
  Subject total{.key = target.prefix + "total"};
  DEPCACHE_RETURN_IF_ERROR(LoadAggregate(target, plain.key, 0));
  DEPCACHE_RETURN_IF_ERROR(LoadAggregate(target, total.key, count));
  for (int round = 0; round < options.runs * kRoundsPerRun; ++round) {
    DEPCACHE_RETURN_IF_ERROR(SampleReads(target, count, plain));
    DEPCACHE_RETURN_IF_ERROR(SampleReads(target, count, total));
  }
  const std::string item =
      "item with " + FormatCount(count) + " dependencies: ";
  return std::vector<Figure>{
      {item + "round trip of the first Get",
       1e6 * Median(total.first_read_seconds), "µs",
       1e6 * Median(plain.first_read_seconds), "a plain item", "<=1.5"},
      {item + "server CPU per batched read",
       1e9 * Median(total.cpu_seconds_per_read), "ns",
       1e9 * Median(plain.cpu_seconds_per_read), "a plain item", "<=1.5"}};
}

const Registration kRow(OnAnyServer(Measure));

}  // namespace
}  // namespace depcache::bench::fan_in
