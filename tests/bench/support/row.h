// What a file in rows/ needs in order to be a row of the benchmark.
#ifndef DEPCACHE_TESTS_BENCH_SUPPORT_ROW_H_
#define DEPCACHE_TESTS_BENCH_SUPPORT_ROW_H_

#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <source_location>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"

namespace depcache::bench {

// The options of scripts/bench. A row takes its sizes from the first three, so
// that the smoke test can make it tiny.
struct Options {
  // At least 1,000.
  int64_t items = 0;
  int runs = 0;
  double seconds = 0;
  // For depcached. Absent: what suits the row.
  std::optional<std::string> memory{};
  std::optional<std::string> threads{};
  // The address of a running server to measure.
  std::optional<std::string> server{};

  // A rate needs a longer sample than a CPU time does.
  double sample_seconds() const { return 2 * seconds; }
  // A memory limit at which none of the items is evicted.
  int64_t roomy_mebibytes() const { return 64 + items / 2000; }
};

// One measured number, and what it is compared with. No text may hold a tab or
// a line break.
struct Figure {
  std::string work;
  double ours = 0;
  std::string unit;
  std::optional<double> peer{};
  std::string against{};
  // The bound on ours / peer, such as "<=0.9". Empty if there is none.
  std::string target{};
};

using Figures = absl::StatusOr<std::vector<Figure>>;
// Fails with DATA_LOSS on a wrong answer.
using Row = std::function<Figures(const Options&)>;

// By the name of their file, without ".cc".
inline std::map<std::string, Row>& Rows() {
  static auto& rows = *new std::map<std::string, Row>;
  return rows;
}

// Each file in rows/ has one of these as a constant.
struct Registration {
  explicit Registration(
      Row row, std::source_location where = std::source_location::current()) {
    Rows()[std::filesystem::path(where.file_name()).stem().string()] =
        std::move(row);
  }
};

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_SUPPORT_ROW_H_
