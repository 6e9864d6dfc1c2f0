// Random operations against the cache and a naive model of it. Round N uses the
// seed DEPCACHE_SEED + N, and DEPCACHE_ROUNDS says how many there are.

#include <algorithm>
#include <cstdlib>
#include <string>
#include <tuple>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "gtest/gtest.h"
#include "tests/model/choices.h"
#include "tests/model/driver.h"
#include "tests/model/generator.h"
#include "tests/support/faulty_file_system.h"

namespace depcache::model {
namespace {

using Operations = std::vector<Operation>;

constexpr uint64_t kDefaultRounds = 15;
constexpr size_t kStepsPerRound = 600;

uint64_t FromEnvironment(const char* name, uint64_t fallback) {
  const char* text = std::getenv(name);
  uint64_t number = fallback;
  if (text != nullptr && !absl::SimpleAtoi(text, &number)) {
    ADD_FAILURE() << name << " is not a number";
    return 0;
  }
  return number;
}

// Leaves out ever smaller runs of operations for as long as the rest fails.
std::string ShrunkReport(const Setup& setup, Operations operations,
                         absl::Status failure) {
  Coverage ignored;
  for (ptrdiff_t run = std::ssize(operations) / 2; run > 0; run /= 2) {
    for (ptrdiff_t end = std::ssize(operations); end > 0; end -= run) {
      Operations fewer = operations;
      fewer.erase(fewer.begin() + std::max<ptrdiff_t>(end - run, 0),
                  fewer.begin() + end);
      if (absl::Status status = Driver::Run(setup, fewer, ignored);
          !status.ok()) {
        operations = std::move(fewer);
        failure = std::move(status);
      }
    }
  }
  std::string report;
  for (size_t i = 0; i < operations.size(); ++i) {
    absl::StrAppend(&report, "  ", i, ": ", Describe(operations[i]), "\n");
  }
  return absl::StrCat(report, failure.message());
}

class ModelTest : public ::testing::TestWithParam<std::tuple<bool, int>> {
 protected:
  ModelTest() {
    const auto [allow_cycles, inline_steps] = GetParam();
    if (allow_cycles) setup_.options.cycles = storage::CyclePolicy::kAllow;
    setup_.options.inline_cascade_steps = inline_steps;
    setup_.options.background_reclaim = false;
    // With no fault set, it only spares the wait for syncs.
    setup_.options.file_system = std::make_shared<test::FaultyFileSystem>();
  }

  void RunRounds(size_t padding) {
    // By default, each configuration has seeds of its own.
    const auto [allow_cycles, inline_steps] = GetParam();
    const uint64_t first = FromEnvironment(
        "DEPCACHE_SEED", 1000 * (2 * inline_steps + (allow_cycles ? 1 : 0)));
    const uint64_t rounds = FromEnvironment("DEPCACHE_ROUNDS", kDefaultRounds);
    for (uint64_t seed = first; seed != first + rounds; ++seed) {
      SeededChoices choices(seed);
      Generator generator(choices, padding);
      Operations operations(kStepsPerRound);
      for (Operation& op : operations) op = generator.Next();
      const absl::Status status = Driver::Run(setup_, operations, coverage_);
      ASSERT_TRUE(status.ok())
          << "DEPCACHE_SEED=" << seed << " DEPCACHE_ROUNDS=1 fails: " << status
          << "\nA shorter sequence that fails:\n"
          << ShrunkReport(setup_, operations, status);
    }
    // A few rounds, as when one seed is replayed, need not come across it all.
    if (rounds >= kDefaultRounds) ExpectCoverage();
  }

  void ExpectCoverage() const {
    EXPECT_GT(coverage_.hits, 0);
    EXPECT_GT(coverage_.misses, 0);
    EXPECT_GT(coverage_.stale_hits, 0);
    EXPECT_GT(coverage_.stored_with_inputs, 0);
    EXPECT_GT(coverage_.accepted_fills, 0);
    EXPECT_GT(coverage_.refused_fills, 0);
    EXPECT_GT(coverage_.refills, 0);
    EXPECT_GT(coverage_.leases_granted, 0);
    EXPECT_GT(coverage_.leases_denied, 0);
    EXPECT_GT(coverage_.reasons, 0);
    EXPECT_GT(coverage_.restarts, 0);
    EXPECT_TRUE(!setup_.memory_pressure || coverage_.evictions > 0);
  }

  model::Setup setup_;
  Coverage coverage_;
};

TEST_P(ModelTest, EveryAnswerMatchesTheModel) { RunRounds(/*padding=*/0); }

TEST_P(ModelTest, MemoryPressureCausesMissesButNoWrongAnswer) {
  setup_.memory_pressure = true;
  setup_.options.memory_bytes = size_t{128} << 10;
  RunRounds(/*padding=*/size_t{24} << 10);
}

TEST(ModelAmongGhostsTest, ItemsInUseSurviveWhileValuesCanBeEvicted) {
  model::Setup setup{.options = {}, .memory_pressure = true, .totals = 3};
  setup.options.memory_bytes = size_t{16} << 20;
  setup.options.background_reclaim = false;
  setup.options.file_system = std::make_shared<test::FaultyFileSystem>();
  SeededChoices choices(FromEnvironment("DEPCACHE_SEED", 1));
  Generator generator(choices, /*padding=*/size_t{3} << 20);
  Operations operations;
  while (operations.size() < 200) {
    Operation op = generator.Next();
    if (op.kind == Kind::kFlush || op.kind == Kind::kCrash) continue;
    operations.push_back(std::move(op));
  }
  Coverage coverage;
  EXPECT_EQ(Driver::Run(setup, operations, coverage), absl::OkStatus());
  EXPECT_GT(coverage.evictions, 0);
}

std::string ConfigurationName(
    const ::testing::TestParamInfo<ModelTest::ParamType>& test) {
  const auto [allow_cycles, inline_steps] = test.param;
  return absl::StrCat(allow_cycles ? "AllowCycles" : "RejectCycles", "Inline",
                      inline_steps);
}

INSTANTIATE_TEST_SUITE_P(Configurations, ModelTest,
                         ::testing::Combine(::testing::Bool(),
                                            ::testing::Values(0, 1, 128)),
                         ConfigurationName);

}  // namespace
}  // namespace depcache::model
