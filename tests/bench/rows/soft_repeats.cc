// Repeats a soft invalidation of many items that have dependents.

#include <chrono>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/cascades.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"

namespace depcache::bench::soft_repeats {
namespace {

constexpr auto kPeriod = std::chrono::milliseconds(100);
constexpr int64_t kGraceSeconds = 3600;

v1::Operation SoftInvalidation(const std::string& name, bool of_tag) {
  v1::Operation operation = of_tag ? InvalidateTagOperation(name)
                                   : InvalidateNamespaceOperation(name);
  (of_tag ? operation.mutable_invalidate_tag()->mutable_grace()
          : operation.mutable_invalidate_namespace()->mutable_grace())
      ->set_seconds(kGraceSeconds);
  return operation;
}

// In percent of a core. One item is written anew before each repeat.
absl::StatusOr<double> CpuOfRepeats(const Target& target, bool of_tag,
                                    int64_t count, const Options& options) {
  Connection& connection = target.connection;
  const std::string name = absl::StrCat(target.prefix, of_tag, "-", count);
  const KeyOf page = [&](int64_t i) { return absl::StrCat(name, "-page", i); };
  const auto load = [&](int64_t pairs) {
    return Load(connection, 2 * pairs, [&](int64_t i, v1::SetRequest& set) {
      const std::string input = absl::StrCat(name, ":", i / 2);
      if (i % 2 == 0) {
        set.set_key(input);
        set.add_tags(name);
      } else {
        set.set_key(page(i / 2));
        set.add_depends_on()->set_key(input);
      }
    });
  };
  const v1::Operation invalidation = SoftInvalidation(name, of_tag);
  DEPCACHE_RETURN_IF_ERROR(load(count));
  DEPCACHE_RETURN_IF_ERROR(connection.Call(invalidation).status());
  const auto before = AwaitCascade(connection);
  DEPCACHE_RETURN_IF_ERROR(before.status());

  const Stopwatch watch;
  auto next = std::chrono::steady_clock::now();
  do {
    DEPCACHE_RETURN_IF_ERROR(load(1));
    DEPCACHE_RETURN_IF_ERROR(connection.Call(invalidation).status());
    DEPCACHE_RETURN_IF_ERROR(ExpectAll(connection, 1, page, false));
    std::this_thread::sleep_until(next += kPeriod);
  } while (watch.Seconds() < options.runs * options.seconds);
  const auto after = connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(after.status());
  return 100 * CpuSeconds(*before, *after) / watch.Seconds();
}

Figures Measure(const Target& target, const Options& options) {
  std::vector<Figure> figures;
  for (const bool of_tag : {true, false}) {
    std::optional<double> smaller;
    for (const int64_t count : {options.items / 50, options.items / 5}) {
      const auto cpu = CpuOfRepeats(target, of_tag, count, options);
      DEPCACHE_RETURN_IF_ERROR(cpu.status());
      figures.push_back(
          {absl::StrCat("ten soft invalidations a second of a ",
                        of_tag ? "tag" : "namespace", " of ",
                        FormatCount(count), " dependencies: server CPU"),
           *cpu, "% of a core", smaller, smaller ? "a tenth as many" : "",
           smaller ? "<=1.5" : ""});
      smaller = *cpu;
    }
  }
  return figures;
}

const Registration kRow(OnAnyServer(Measure));

}  // namespace
}  // namespace depcache::bench::soft_repeats
