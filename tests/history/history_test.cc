#include <algorithm>
#include <cstdlib>
#include <iostream>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "tests/history/history_fixture.h"

namespace depcache::history {
namespace {

class RealServerTest : public HistoryTest {
 protected:
  void SetUp() override {
    if (const char* seed = std::getenv("DEPCACHE_SEED")) {
      ASSERT_TRUE(absl::SimpleAtoi(seed, &workload_.seed))
          << "DEPCACHE_SEED is not a number";
    }
  }

  Verdict ExpectNoViolation(const History& history) {
    Verdict verdict = CheckHistory(history, excuses_);
    std::cout << "seed=" << workload_.seed << " " << verdict.ToString();
    EXPECT_TRUE(verdict.violations.empty());
    EXPECT_GT(verdict.hits, 0);
    EXPECT_GT(verdict.misses, 0);
    return verdict;
  }
};

TEST_F(RealServerTest, WithAmpleMemoryEveryAnswerIsExplained) {
  ASSERT_NO_FATAL_FAILURE(Start());
  const History history = RecordSteps(12'000);
  const Verdict verdict = ExpectNoViolation(history);
  EXPECT_EQ(verdict.unknown, 0);
  EXPECT_GT(verdict.stale_hits, 0);

  for (int outcome = 1; outcome <= static_cast<int>(Outcome::kCycle);
       ++outcome) {
    EXPECT_GT(std::ranges::count(history, static_cast<Outcome>(outcome),
                                 &Call::outcome),
              0)
        << outcome;
  }
  for (const char* protocol : {"unary", "Pipeline", "memcached"}) {
    for (const Kind kind : {Kind::kGet, Kind::kIncrement}) {
      EXPECT_TRUE(std::ranges::any_of(history, [&](const Call& call) {
        return call.kind == kind && call.ok() &&
               absl::StartsWith(call.route, protocol);
      })) << protocol;
    }
  }
}

TEST_F(RealServerTest, UnderEvictionOnlyTheEvictedKeyMisses) {
  ASSERT_NO_FATAL_FAILURE(Start(/*evicting=*/true));
  const Verdict verdict = ExpectNoViolation(RecordSteps(6'000));
  EXPECT_EQ(verdict.unknown, 0);
  EXPECT_GT(verdict.evicted_misses, 0);
  EXPECT_GT(verdict.restored, 0);
}

// Fails some calls: before they are sent, after, or long before.
class FlakyTransport final : public Transport {
 public:
  explicit FlakyTransport(std::unique_ptr<Transport> real)
      : real_(std::move(real)) {}

  bool Supports(const Call& call) const override {
    return real_->Supports(call);
  }

  void Run(std::span<Call> calls) override {
    if (++count_ % 20 == 0 && !late_.empty()) {
      real_->Run(late_);
      late_.clear();
    }
    if (count_ % 61 != 0) return real_->Run(calls);
    std::vector<Call> copy(calls.begin(), calls.end());
    if (count_ % 3 == 0) real_->Run(copy);
    if (count_ % 3 == 1) late_ = std::move(copy);
  }

 private:
  std::unique_ptr<Transport> real_;
  int count_ = 0;
  std::vector<Call> late_;
};

// The parameter says whether the server evicts.
class FlakyRealServerTest : public RealServerTest,
                            public ::testing::WithParamInterface<bool> {};

TEST_P(FlakyRealServerTest, CallsWithAnUnknownOutcomeRaiseNoFalseAlarm) {
  ASSERT_NO_FATAL_FAILURE(Start(GetParam()));
  workload_.client.wrap = [](std::unique_ptr<Transport> real) {
    return std::make_unique<FlakyTransport>(std::move(real));
  };
  const History history = RecordSteps(3'000);
  EXPECT_GT(ExpectNoViolation(history).unknown, 0);
  excuses_.lossy = true;
  ExpectNoViolation(history);
}

INSTANTIATE_TEST_SUITE_P(, FlakyRealServerTest, ::testing::Bool());

}  // namespace
}  // namespace depcache::history
