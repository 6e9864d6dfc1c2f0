#include "tests/shop/shop.h"

#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/bench/support/server.h"
#include "tests/shop/drift.h"

namespace depcache::shop {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

class ShopTest : public ::testing::Test {
 protected:
  static constexpr int kRate = 1500;

  void SetUp() override {
    ASSERT_EQ(server_.Start({.memory = "4MiB"}), absl::OkStatus());
  }

  // Runs a second's visits at a time, until an error or until `enough`.
  absl::Status Run(const Session::Tamper& tamper,
                   const std::function<bool(const Counts&)>& enough) {
    Session session(server_.connection(), tamper);
    Shop shop(session, /*seed=*/1, std::chrono::seconds(1));
    for (int seconds = 1; seconds <= 60; ++seconds) {
      absl::Status status = shop.Run(kRate, kRate);
      if (!status.ok() || (seconds >= 3 && enough(shop.counts())))
        return status;
    }
    return absl::DeadlineExceededError("the shop never saw what was expected");
  }

  void ExpectCaught(const Session::Tamper& tamper) {
    const absl::Status status =
        Run(tamper, [](const Counts&) { return false; });
    EXPECT_TRUE(absl::IsDataLoss(status)) << status;
  }

  bench::OwnServer server_;
};

TEST_F(ShopTest, EveryAnswerIsRight) {
  EXPECT_EQ(Run(nullptr,
                [](const Counts& counts) {
                  return counts.stale_hits > 0 && counts.restored > 0 &&
                         counts.slow_fills > counts.slow_fills_refused;
                }),
            absl::OkStatus());
}

TEST_F(ShopTest, ASkippedCascadeIsCaught) {
  ExpectCaught([](v1::Operation& operation) {
    if (operation.has_set()) operation.mutable_set()->clear_depends_on();
  });
}

TEST_F(ShopTest, AnIgnoredFillTokenIsCaught) {
  ExpectCaught([](v1::Operation& operation) {
    if (operation.has_set()) operation.mutable_set()->clear_fill_token();
  });
}

TEST_F(ShopTest, AnIgnoredTtlIsCaught) {
  ExpectCaught([](v1::Operation& operation) {
    if (operation.has_set()) operation.mutable_set()->clear_ttl();
  });
}

TEST_F(ShopTest, AHardInvalidationWithAGraceIsCaught) {
  ExpectCaught([](v1::Operation& operation) {
    if (!operation.has_invalidate_tag()) return;
    operation.mutable_invalidate_tag()->mutable_grace()->set_seconds(5);
  });
}

class DriftTest : public ::testing::Test {
 protected:
  // Makes the figure change by `factor` from each interval to the next.
  std::vector<std::string> DriftOf(double Interval::* figure, double factor) {
    for (size_t i = 1; i < intervals_.size(); ++i) {
      intervals_[i].*figure = intervals_[i - 1].*figure * factor;
    }
    return FindDrift(intervals_);
  }

  std::vector<Interval> intervals_{kFewestIntervals, {70, 10, 80}};
};

TEST_F(DriftTest, AFallingHitRatioIsDrift) {
  EXPECT_THAT(DriftOf(&Interval::hit_percent, 0.99),
              ElementsAre(HasSubstr("hit ratio")));
}

TEST_F(DriftTest, GrowingCostsAreDrift) {
  DriftOf(&Interval::cpu_micros_per_call, 1.05);
  EXPECT_THAT(DriftOf(&Interval::resident_mebibytes, 1.02),
              ElementsAre(HasSubstr("CPU"), HasSubstr("memory")));
}

TEST_F(DriftTest, NeitherAnImprovementNorOneBadIntervalIsDrift) {
  intervals_.back().resident_mebibytes *= 2;
  DriftOf(&Interval::hit_percent, 1.02);
  EXPECT_THAT(DriftOf(&Interval::cpu_micros_per_call, 0.9), IsEmpty());
}

}  // namespace
}  // namespace depcache::shop
