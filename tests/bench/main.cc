// depcache-bench: the C++ half of scripts/bench, which checks the options and
// starts it. A row prints one line for each figure, with tabs between fields.

#include <cstdlib>
#include <iostream>
#include <optional>
#include <string>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/strings/str_format.h"
#include "common/status_macros.h"
#include "tests/bench/load/load.h"
#include "tests/bench/support/row.h"

ABSL_FLAG(uint32_t, items, 1000, "See scripts/bench --help");
ABSL_FLAG(int, runs, 1, "See scripts/bench --help");
ABSL_FLAG(double, seconds, 0.01, "See scripts/bench --help");
ABSL_FLAG(std::optional<std::string>, memory, std::nullopt,
          "See scripts/bench --help");
ABSL_FLAG(std::optional<std::string>, threads, std::nullopt,
          "See scripts/bench --help");
ABSL_FLAG(std::optional<std::string>, server, std::nullopt,
          "See scripts/bench --help");

namespace depcache::bench {
namespace {

absl::Status RunRow(const Row& row) {
  const Figures figures = row({.items = absl::GetFlag(FLAGS_items),
                               .runs = absl::GetFlag(FLAGS_runs),
                               .seconds = absl::GetFlag(FLAGS_seconds),
                               .memory = absl::GetFlag(FLAGS_memory),
                               .threads = absl::GetFlag(FLAGS_threads),
                               .server = absl::GetFlag(FLAGS_server)});
  DEPCACHE_RETURN_IF_ERROR(figures.status());
  for (const Figure& figure : *figures) {
    absl::PrintF("%s\t%.9g\t%s\t%s\t%s\t%s\n", figure.work, figure.ours,
                 figure.unit,
                 figure.peer ? absl::StrFormat("%.9g", *figure.peer) : "",
                 figure.against, figure.target);
  }
  return absl::OkStatus();
}

absl::Status RunJob(const std::vector<std::string>& words) {
  if (words.size() == 1 && words[0] == "load")
    return load::RunLoad(absl::GetFlag(FLAGS_items));
  if (words.size() == 2 && words[0] == "empty-service")
    return load::ServeEmpty(words[1]);
  if (words.size() == 2 && words[0] == "row" && Rows().contains(words[1]))
    return RunRow(Rows()[words[1]]);
  return absl::InvalidArgumentError(
      "expected load, empty-service HOST:PORT, or row and the name of a built "
      "row; scripts/bench builds and runs this program");
}

}  // namespace
}  // namespace depcache::bench

int main(int argc, char** argv) {
  const std::vector<char*> words = absl::ParseCommandLine(argc, argv);
  const absl::Status status =
      depcache::bench::RunJob({words.begin() + 1, words.end()});
  if (status.ok()) return EXIT_SUCCESS;
  std::cerr << "depcache-bench: " << status.message() << '\n';
  return EXIT_FAILURE;
}
