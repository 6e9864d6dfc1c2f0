// Deletes the root of a deep and of a wide graph, at several sizes.

#include <chrono>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/commands.h"
#include "tests/bench/operations.h"
#include "tests/bench/report.h"

namespace depcache::bench {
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

// The first stats that show no cascade.
absl::StatusOr<v1::GetStatsResponse> AwaitCascade(Connection& connection) {
  constexpr double kPatienceSeconds = 600;
  for (const Stopwatch waited; waited.Seconds() < kPatienceSeconds;) {
    auto stats = connection.Stats();
    if (!stats.ok() || !stats->cascading()) return stats;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return absl::DeadlineExceededError("the cascade did not end in ten minutes");
}

absl::StatusOr<Row> TimeCascade(const Target& target, const Shape& shape,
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

  return Row{shape.name,
             FormatCount(dependents),
             FormatSeconds(*acknowledged),
             FormatSeconds(*far_miss),
             FormatSeconds(seconds),
             FormatSeconds(seconds / dependents),
             FormatSeconds(CpuSeconds(*before, *after) / dependents)};
}

}  // namespace

absl::Status Cascade(const Target& target, const CascadeOptions& options) {
  std::vector<Row> rows = {{"", "dependents", "Delete", "far end misses",
                            "cascade", "per item", "CPU per item"}};
  for (const Shape& shape : kShapes) {
    for (const int64_t divisor : {16, 4, 1}) {
      if (options.items < divisor) continue;
      const auto row = TimeCascade(target, shape, options.items / divisor);
      DEPCACHE_RETURN_IF_ERROR(row.status());
      rows.push_back(*row);
    }
  }
  PrintTable("Deleting the root of a graph", rows);
  return absl::OkStatus();
}

}  // namespace depcache::bench
