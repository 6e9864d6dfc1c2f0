// Resident memory of one edge and its two ends.
//
// Two servers get the same items. On one, each second item depends on the one
// before it, so that no two edges share an end.

#include <algorithm>
#include <chrono>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/data.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"

namespace depcache::bench::edges {
namespace {

constexpr double kAllowedBytes = 150;

struct Bytes {
  double resident;
  // Against --memory.
  double counted;
};

absl::StatusOr<Bytes> Hold(const Options& options, int64_t pairs, bool linked) {
  OwnServer server;
  DEPCACHE_RETURN_IF_ERROR(server.Start(options));
  Connection& connection = server.connection();
  DEPCACHE_RETURN_IF_ERROR(
      Load(connection, 2 * pairs, [&](int64_t i, v1::SetRequest& set) {
        set.set_key(ItemKey(i));
        if (linked && i % 2 == 1) set.add_depends_on()->set_key(ItemKey(i - 1));
      }));
  // For the allocator to give back what the requests used.
  std::this_thread::sleep_for(
      std::chrono::duration<double>(std::min(2 * options.seconds, 1.0)));
  const auto resident = ProcessBytes(server.pid(), "VmRSS");
  DEPCACHE_RETURN_IF_ERROR(resident.status());
  const auto stats = connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(stats.status());
  if (stats->edges() != (linked ? pairs : 0)) {
    return absl::DataLossError(
        absl::StrCat("the server has ", stats->edges(), " edges"));
  }
  DEPCACHE_RETURN_IF_ERROR(ExpectAll(connection, 2 * pairs, ItemKey, true));
  DEPCACHE_RETURN_IF_ERROR(Load(
      connection, pairs,
      [](int64_t i, v1::SetRequest& set) { set.set_key(ItemKey(2 * i)); }));
  DEPCACHE_RETURN_IF_ERROR(ExpectAll(
      connection, pairs, [](int64_t i) { return ItemKey(2 * i + 1); },
      /*found=*/!linked));
  return Bytes{*resident, static_cast<double>(stats->memory_bytes())};
}

Figures Measure(const Options& options) {
  const int64_t pairs = options.items / 2;
  const auto without = Hold(options, pairs, /*linked=*/false);
  DEPCACHE_RETURN_IF_ERROR(without.status());
  const auto with = Hold(options, pairs, /*linked=*/true);
  DEPCACHE_RETURN_IF_ERROR(with.status());
  return std::vector<Figure>{
      {"one edge and its two ends: resident",
       (with->resident - without->resident) / pairs, "bytes", kAllowedBytes,
       "allowed", "<=1"},
      {"one edge and its two ends: counted against --memory",
       (with->counted - without->counted) / pairs, "bytes"}};
}

const Registration kRow(Measure);

}  // namespace
}  // namespace depcache::bench::edges
