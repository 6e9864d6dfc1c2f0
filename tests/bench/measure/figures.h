#ifndef DEPCACHE_TESTS_BENCH_MEASURE_FIGURES_H_
#define DEPCACHE_TESTS_BENCH_MEASURE_FIGURES_H_

#include <optional>
#include <string>
#include <vector>

namespace depcache::bench {

// One measured number, and what it is compared with.
struct Figure {
  std::string row;
  double ours = 0;
  std::string unit;
  std::optional<double> peer{};
  std::string peer_name{};
  // The bound on ours / peer, such as "<=0.9". Empty if there is none.
  std::string target{};
};

// As a table, or as one JSON object a line.
// Requires: no text needs escaping in JSON.
void PrintFigures(const std::vector<Figure>& figures, bool json);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_MEASURE_FIGURES_H_
