// Reads an item with many ancestors while unrelated dependencies expire.

#include <algorithm>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "google/protobuf/util/time_util.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"

namespace depcache::bench::expiries {
namespace {

constexpr int64_t kExpiriesPerSecond = 500;
constexpr int64_t kInputsPerSubtotal = 10'000;
constexpr int64_t kReadsPerCall = 1000;

// `total` depends on subtotals, and they on `inputs` items in all.
absl::Status LoadTotal(Connection& connection, const std::string& total,
                       int64_t inputs) {
  const KeyOf key = [&](int64_t i) { return absl::StrCat(total, ":", i); };
  const int64_t last =
      inputs + (inputs + kInputsPerSubtotal - 1) / kInputsPerSubtotal;
  return Load(connection, last + 1, [&](int64_t i, v1::SetRequest& set) {
    set.set_key(i == last ? total : key(i));
    if (i < inputs) return;
    const int64_t first =
        i == last ? inputs : (i - inputs) * kInputsPerSubtotal;
    const int64_t end =
        i == last ? last : std::min(first + kInputsPerSubtotal, inputs);
    for (int64_t input = first; input < end; ++input) {
      set.add_depends_on()->set_key(key(input));
    }
  });
}

// Items with one dependent each, which expire evenly over `seconds`.
absl::Status LoadExpiring(const Target& target, double seconds) {
  const auto count = static_cast<int64_t>(seconds * kExpiriesPerSecond) + 1;
  const KeyOf key = [&](int64_t i) {
    return absl::StrCat(target.prefix, "expiring:", i);
  };
  DEPCACHE_RETURN_IF_ERROR(
      Load(target.connection, 2 * count, [&](int64_t i, v1::SetRequest& set) {
        set.set_key(key(i));
        if (i >= count) set.add_depends_on()->set_key(key(i - count));
      }));
  // A TTL given earlier could end before the dependent is stored.
  int64_t next = 0;
  return target.connection.Run(
      1,
      [&](v1::PipelineRequest& request) {
        for (; next < count && request.operations_size() < 1000; ++next) {
          v1::TouchRequest& touch = *request.add_operations()->mutable_touch();
          touch.set_key(key(next));
          *touch.mutable_ttl() =
              google::protobuf::util::TimeUtil::MicrosecondsToDuration(
                  (next + 1) * 1'000'000 / kExpiriesPerSecond);
        }
      },
      [](const v1::Operation&, const v1::OperationResult&) {
        return absl::OkStatus();
      });
}

absl::StatusOr<double> CpuSecondsPerRead(const Target& target,
                                         const std::string& key,
                                         double seconds) {
  Connection& connection = target.connection;
  DEPCACHE_RETURN_IF_ERROR(LoadExpiring(target, seconds));
  const auto before = connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(before.status());
  int64_t reads = 0;
  for (const Stopwatch watch; reads == 0 || watch.Seconds() < seconds;
       reads += kReadsPerCall) {
    DEPCACHE_RETURN_IF_ERROR(ExpectAll(
        connection, kReadsPerCall, [&](int64_t) { return key; }, true));
  }
  const auto after = connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(after.status());
  return CpuSeconds(*before, *after) / reads;
}

Figures Measure(const Target& target, const Options& options) {
  const std::string plain = target.prefix + "plain";
  const std::string total = target.prefix + "total";
  DEPCACHE_RETURN_IF_ERROR(LoadTotal(target.connection, plain, 0));
  std::vector<Figure> figures;
  for (const int64_t ancestors : {options.items / 10, options.items}) {
    DEPCACHE_RETURN_IF_ERROR(LoadTotal(target.connection, total, ancestors));
    std::vector<double> of_plain;
    std::vector<double> of_total;
    for (int turn = 0; turn < 2 * options.runs; ++turn) {
      const bool is_plain = turn % 2 == 0;
      const auto cpu =
          CpuSecondsPerRead(target, is_plain ? plain : total, options.seconds);
      DEPCACHE_RETURN_IF_ERROR(cpu.status());
      (is_plain ? of_plain : of_total).push_back(*cpu);
    }
    figures.push_back(
        {absl::StrCat("item with ", FormatCount(ancestors), " ancestors, ",
                      kExpiriesPerSecond,
                      " unrelated expiries a second: server CPU per read"),
         1e9 * Median(of_total), "ns", 1e9 * Median(of_plain), "a plain item",
         "<=1.5"});
  }
  return figures;
}

const Registration kRow(OnAnyServer(Measure));

}  // namespace
}  // namespace depcache::bench::expiries
