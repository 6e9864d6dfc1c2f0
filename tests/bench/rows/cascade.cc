// Deletes the root of a deep and of a wide graph, at several sizes.

#include <optional>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/cascades.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"

namespace depcache::bench::cascade {
namespace {

struct Shape {
  const char* name;
  // What item `i` depends on. Item 0 is the root.
  int64_t (*parent)(int64_t i);
};

constexpr Shape kShapes[] = {
    {"chain", [](int64_t i) { return i - 1; }},
    {"fan-out", [](int64_t) { return int64_t{0}; }},
};

// In seconds.
struct Times {
  double acknowledged = 0;
  double far_miss = 0;
  double cascade = 0;
  double cpu_per_item = 0;
};

absl::StatusOr<Times> TimeCascade(const Target& target, const Shape& shape,
                                  int64_t dependents) {
  Connection& connection = target.connection;
  const KeyOf key = [&](int64_t i) { return absl::StrCat(target.prefix, i); };
  DEPCACHE_RETURN_IF_ERROR(
      Load(connection, dependents + 1, [&](int64_t i, v1::SetRequest& set) {
        set.set_key(key(i));
        if (i > 0) set.add_depends_on()->set_key(key(shape.parent(i)));
      }));
  DEPCACHE_RETURN_IF_ERROR(ExpectAll(connection, dependents + 1, key, true));
  const auto before = AwaitCascade(connection);
  DEPCACHE_RETURN_IF_ERROR(before.status());

  const Stopwatch stopwatch;
  const auto acknowledged = TimeCall(connection, DeleteOperation(key(0)));
  DEPCACHE_RETURN_IF_ERROR(acknowledged.status());
  const auto far_miss = TimeGet(connection, key(dependents), false);
  DEPCACHE_RETURN_IF_ERROR(far_miss.status());
  const auto after = AwaitCascade(connection);
  const double seconds = stopwatch.Seconds();
  DEPCACHE_RETURN_IF_ERROR(after.status());
  DEPCACHE_RETURN_IF_ERROR(ExpectAll(connection, dependents + 1, key, false));

  return Times{*acknowledged, *far_miss, seconds,
               CpuSeconds(*before, *after) / dependents};
}

Figures Measure(const Target& target, const Options& options) {
  std::vector<Figure> figures;
  for (const Shape& shape : kShapes) {
    std::optional<double> smallest_cpu;
    for (const int64_t divisor : {16, 4, 1}) {
      const int64_t dependents = options.items / divisor;
      const auto times = TimeCascade(target, shape, dependents);
      DEPCACHE_RETURN_IF_ERROR(times.status());
      const std::string graph =
          absl::StrCat(shape.name, " of ", FormatCount(dependents), ": ");
      const double cpu = 1e6 * times->cpu_per_item;
      figures.push_back(
          {graph + "Delete of the root", 1e3 * times->acknowledged, "ms"});
      figures.push_back(
          {graph + "miss at the far end", 1e3 * times->far_miss, "ms"});
      figures.push_back({graph + "cascade", 1e3 * times->cascade, "ms"});
      figures.push_back({graph + "server CPU per item", cpu, "µs", smallest_cpu,
                         smallest_cpu ? "the smallest graph" : ""});
      smallest_cpu = smallest_cpu.value_or(cpu);
    }
  }
  return figures;
}

const Registration kRow(OnAnyServer(Measure));

}  // namespace
}  // namespace depcache::bench::cascade
