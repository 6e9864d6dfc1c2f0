// Replays the fuzzers' seeds, which include the inputs of past findings.

#include <filesystem>
#include <fstream>
#include <iostream>
#include <sstream>
#include <string>

#include "gtest/gtest.h"
#include "tests/fuzz/targets.h"

namespace depcache::fuzz {
namespace {

TEST(FuzzTest, NoSeedBreaksItsTarget) {
  for (const Target& target : kTargets) {
    int seeds = 0;
    for (const auto& file : std::filesystem::directory_iterator(
             std::filesystem::path(SEEDS_PATH) / target.name)) {
      // A failure aborts, so the name has to come first.
      std::cerr << file.path() << "\n";
      std::ostringstream bytes;
      bytes << std::ifstream(file.path(), std::ios::binary).rdbuf();
      target.run(bytes.str());
      ++seeds;
    }
    EXPECT_GT(seeds, 0) << target.name;
  }
}

}  // namespace
}  // namespace depcache::fuzz
