#include "tests/history/near_reads.h"

#include <fstream>
#include <sstream>

#include "absl/strings/str_join.h"

namespace depcache::history {
namespace {

// A line that makes no sense becomes a hit on no item, which is reported.
Call ParseRead(const std::string& line, const Ticker& ticker, bool evicting) {
  Call read;
  int64_t start = 0, end = 0, max_staleness = 0;
  std::string answer;
  std::istringstream(line) >> start >> end >> max_staleness >> answer >>
      read.version >> read.name >> read.item;
  read.start = ticker.At(Duration(start));
  read.end = ticker.At(Duration(end));
  read.max_staleness = Duration(max_staleness);
  read.outcome = answer == "miss" ? Outcome::kNotFound : Outcome::kOk;
  read.stale = answer == "stale";
  read.keeps_copies = true;
  read.near = answer == "near";
  // Nobody has asked Inspect about a miss.
  read.evicted = evicting;
  return read;
}

}  // namespace

void OfferKeys(const std::filesystem::path& directory,
               const std::vector<std::string>& keys) {
  std::ofstream(directory / "keys.new") << absl::StrJoin(keys, "\n") << "\n";
  std::filesystem::rename(directory / "keys.new", directory / "keys");
}

History CollectReads(const std::filesystem::path& directory,
                     const Ticker& ticker, bool evicting) {
  History reads;
  for (const auto& entry : std::filesystem::directory_iterator(directory)) {
    if (entry.path().extension() != ".reads") continue;
    std::ifstream file(entry.path());
    // The last line may be unfinished.
    for (std::string line; std::getline(file, line) && !file.eof();) {
      reads.push_back(ParseRead(line, ticker, evicting));
      reads.back().route = entry.path().stem();
    }
  }
  return reads;
}

}  // namespace depcache::history
