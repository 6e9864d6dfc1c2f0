#include <random>

#include "storage/memory/items/recent_changes.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

class FillsTest : public CacheFixture {
 protected:
  std::string Miss(std::string_view key) { return Get(key).fill_token; }
  // What caused the refusal of the fill, or "stored".
  std::string Fill(const SetRequest& request) {
    const SetResult result = Set(request);
    if (result.outcome == SetOutcome::kStored) return "stored";
    EXPECT_EQ(result.outcome, SetOutcome::kStaleFill);
    return result.detail;
  }
  Answer Lease(std::string_view key) { return Get(key, {.lease = 10s}); }
};

TEST_F(FillsTest, UnrelatedChangesDoNotRefuseAFill) {
  const std::string token = Miss("n:k");
  Put("other");
  Delete("another");
  InvalidateTag("n");
  InvalidateNamespace("t");
  EXPECT_EQ(Fill({.key = "n:k", .tags = {"t"}, .fill_token = token}), "stored");
}

TEST_F(FillsTest, AChangeIsRememberedWithNothingStored) {
  std::string token = Miss("n:k");
  Delete("n:k");
  EXPECT_EQ(Fill({.key = "n:k", .fill_token = token}), "n:k");

  token = Miss("n:k");
  Put("n:k");
  cache().Evict("n:k");
  EXPECT_EQ(Fill({.key = "n:k", .fill_token = token}), "n:k");

  token = Miss("n:k");
  InvalidateTag("t", 1h);
  EXPECT_EQ(Fill({.key = "n:k", .tags = {"t"}, .fill_token = token}), "t");

  token = Miss("n:k");
  InvalidateNamespace("n");
  cache().Reclaim();
  EXPECT_EQ(Fill({.key = "n:k", .fill_token = token}), "n");

  token = Miss("n:k");
  Flush();
  EXPECT_EQ(Fill({.key = "n:k", .fill_token = token}), "");
  EXPECT_EQ(stats().refused_fills, 5);
  EXPECT_EQ(stats().memory(MemoryKind::kItems), 0);
}

TEST_F(FillsTest, AVersionedDependencyMayBeFilledAfterTheMiss) {
  const std::string token = Miss("outer");
  const Version inner = Put("inner");
  EXPECT_EQ(
      Fill({.key = "outer", .depends_on = {{"inner"}}, .fill_token = token}),
      "inner");
  EXPECT_EQ(Fill({.key = "outer",
                  .depends_on = {{"inner", inner}},
                  .fill_token = token}),
            "stored");
}

TEST_F(FillsTest, OfTwoRefillsOfAnEvictedDependencyTheSecondIsRefused) {
  Put("a");
  Put("b", {"a"});
  cache().Evict("a");
  const std::string token = Miss("a");
  EXPECT_EQ(Fill({.key = "a", .value = "a", .fill_token = token}), "stored");
  EXPECT_EQ(Fill({.key = "a", .value = "a", .fill_token = token}), "a");
  EXPECT_TRUE(Live("b"));
}

TEST_F(FillsTest, ADamagedOrMisplacedTokenIsAnError) {
  const std::string token = Miss("k");
  std::string damaged = token;
  damaged[15] = damaged[15] == '0' ? '2' : '0';
  for (const std::string& bad : {damaged, token + "0", std::string(32, 'x')}) {
    EXPECT_THAT(cache().Set({.key = "k", .fill_token = bad}),
                FailsWith(absl::StatusCode::kInvalidArgument, "malformed"));
  }
  EXPECT_THAT(cache().Set({.key = "other", .fill_token = token}),
              FailsWith(absl::StatusCode::kInvalidArgument, "another key"));
}

TEST_F(FillsTest, OnlyTheHolderCanEndALease) {
  const Answer holder = Lease("k");
  const Answer waiter = Lease("k");
  ASSERT_TRUE(holder.lease_granted);
  ASSERT_FALSE(waiter.lease_granted);
  EXPECT_FALSE(cache().ReleaseLease("k", waiter.fill_token).value());
  Set({.key = "k", .mode = SetMode::kReplace, .fill_token = waiter.fill_token});
  EXPECT_FALSE(Lease("k").lease_granted);

  EXPECT_TRUE(cache().ReleaseLease("k", holder.fill_token).value());
  EXPECT_TRUE(Lease("k").lease_granted);
  EXPECT_FALSE(cache().ReleaseLease("k", holder.fill_token).value());
}

TEST_F(FillsTest, ALeaseEndsWithARefusalADeleteOrItsTime) {
  const std::string token = Lease("k").fill_token;
  InvalidateTag("t");
  EXPECT_EQ(Fill({.key = "k", .tags = {"t"}, .fill_token = token}), "t");
  EXPECT_TRUE(Lease("k").lease_granted);
  Delete("k");
  EXPECT_TRUE(Lease("k").lease_granted);
  clock_.Advance(10s);
  EXPECT_TRUE(Lease("k").lease_granted);
}

TEST_F(FillsTest, LeasesAreChargedBoundedAndReclaimed) {
  options_.memory_bytes = 1 << 20;
  absl::Status status;
  for (int i = 0; status.ok() && i < 100'000; ++i) {
    status = cache().Get(Key("k", i), {.lease = 1s}, [](const Lookup&) {});
  }
  EXPECT_THAT(status,
              FailsWith(absl::StatusCode::kResourceExhausted, "leases"));
  EXPECT_NEAR(stats().memory_bytes, 1 << 18, 4096);
  clock_.Advance(1s);
  cache().Reclaim();
  EXPECT_EQ(stats().memory_bytes, 0);
}

TEST_F(FillsTest, AnExtendedLeaseOutlastsItsFirstLength) {
  const std::string token = Lease("k").fill_token;
  const std::string waiter = Lease("k").fill_token;
  clock_.Advance(9s);
  EXPECT_FALSE(cache().ExtendLease("k", waiter, 1h).value());
  EXPECT_TRUE(cache().ExtendLease("k", token, 10s).value());
  clock_.Advance(9s);
  cache().Reclaim();
  EXPECT_FALSE(Lease("k").lease_granted);
  clock_.Advance(1s);
  EXPECT_FALSE(cache().ExtendLease("k", token, 10s).value());
  EXPECT_TRUE(Lease("k").lease_granted);
  EXPECT_THAT(cache().ExtendLease("k", token, 0s),
              FailsWith(absl::StatusCode::kInvalidArgument, "lease is zero"));
}

class FailedFillsTest : public FillsTest {
 protected:
  bool WaitersAreToldToLoad() {
    bool failed = false;
    EXPECT_THAT(
        cache().Get("k", {.lease = 1ns},
                    [&](const Lookup& got) { failed = got.fill_failed; }),
        IsOk());
    return failed;
  }
};

TEST_F(FailedFillsTest, WaitersHearOfAFailureWhileTheNextHolderWorks) {
  EXPECT_TRUE(cache().ReleaseLease("k", Lease("k").fill_token, true).value());
  EXPECT_EQ(stats().leases, 0);
  const Answer next = Lease("k");
  EXPECT_TRUE(next.lease_granted);
  clock_.Advance(5s);
  EXPECT_TRUE(WaitersAreToldToLoad());
  EXPECT_EQ(Fill({.key = "k", .fill_token = next.fill_token}), "stored");
  Delete("k");
  EXPECT_FALSE(WaitersAreToldToLoad());
}

TEST_F(FailedFillsTest, AFailureIsForgottenAndItsMemoryReturned) {
  EXPECT_TRUE(cache().ReleaseLease("k", Lease("k").fill_token, true).value());
  clock_.Advance(2s);
  cache().Reclaim();
  EXPECT_EQ(stats().memory_bytes, 0);
  EXPECT_FALSE(WaitersAreToldToLoad());
}

TEST_F(FailedFillsTest, OneRefusedFillKeepsTheWaitersWaitingButTwoDoNot) {
  for (const bool told : {false, true}) {
    const Answer holder = Lease("k");
    ASSERT_TRUE(holder.lease_granted);
    EXPECT_FALSE(WaitersAreToldToLoad());
    InvalidateTag("t");
    EXPECT_EQ(
        Fill({.key = "k", .tags = {"t"}, .fill_token = holder.fill_token}),
        "t");
    if (told) {
      EXPECT_TRUE(WaitersAreToldToLoad());
    }
  }
}

class SourceAgeTest : public FillsTest {
 protected:
  void Wait(Duration time) {
    cache().Reclaim();
    clock_.Advance(time);
  }
  std::string FillAged(Duration age, Duration lease = {}) {
    const Answer miss = Get("n:k", {.lease = lease, .source_age = age});
    EXPECT_EQ(miss.lease_granted, lease > 0s);
    return Fill({.key = "n:k", .tags = {"t"}, .fill_token = miss.fill_token});
  }
};

TEST_F(SourceAgeTest, AChangeSinceTheSourceWasReadRefusesTheFill) {
  const std::pair<std::function<void()>, const char*> changes[] = {
      {[&] { InvalidateTag("t"); }, "t"},
      {[&] { InvalidateNamespace("n"); }, "n"},
      {[&] { Delete("n:k"); }, "n:k"},
      {[&] { Flush(); }, ""}};
  for (const Duration lease : {0s, 10s}) {
    for (const auto& [change, culprit] : changes) {
      Delete("n:k");
      Wait(10s);
      Wait(10s);
      change();
      clock_.Advance(50ms);
      EXPECT_EQ(FillAged(51ms, lease), culprit);
      EXPECT_EQ(FillAged(50ms, lease), culprit);
      EXPECT_EQ(FillAged(49ms, lease), "stored");
    }
  }
}

TEST_F(SourceAgeTest, ADateBeforeTheStartOrOverAnHourAgoIsRefused) {
  Wait(1min);
  EXPECT_EQ(FillAged(61s), "");
  EXPECT_EQ(FillAged(61s, 10s), "");
  Wait(2h);
  EXPECT_EQ(FillAged(61min), "");
  EXPECT_EQ(FillAged(Duration::max()), "");
  EXPECT_EQ(FillAged(1h), "stored");
}

TEST_F(SourceAgeTest, ADatedTokenStillHoldsItsLease) {
  Wait(1min);
  const std::string token =
      Get("k", {.lease = 1s, .source_age = 1s}).fill_token;
  EXPECT_TRUE(cache().ExtendLease("k", token, 1s).value());
  EXPECT_THAT(cache().ReleaseLease("k", token.substr(0, 32)),
              FailsWith(absl::StatusCode::kInvalidArgument, "malformed"));
  EXPECT_TRUE(cache().ReleaseLease("k", token).value());
}

TEST(CheckpointsTest, TheAnswerIsNeverTooNewAndSeldomMuchTooOld) {
  test::FakeClock clock;
  Counter counter;
  Checkpoints checkpoints(clock, counter);
  constexpr Duration kTick = 100ms;
  constexpr int64_t kTicks = 2h / kTick;
  for (int64_t i = 0; i < kTicks; ++i) {
    counter.Next();
    checkpoints.Mark();
    clock.Advance(kTick);
  }
  for (int64_t ago = 1; ago <= 1h / kTick; ++ago) {
    const Version answer = checkpoints.CounterAt(clock.Now(), ago * kTick);
    ASSERT_LE(answer, kTicks - ago);
    ASSERT_GE(answer, kTicks - ago - ago / 3);
  }
}

// 30 s of 20,000 deletes and 1,000 invalidations a second.
TEST_F(FillsTest, FewSlowFillsAreRefusedAmongAMillionUnrelatedChanges) {
  std::vector<std::string> tokens;
  tokens.reserve(2000);
  for (int i = 0; i < 2000; ++i) tokens.push_back(Miss(Key("a:b:", i)));
  Delete("a:b:0");
  InvalidateTag("1/0");
  for (int second = 0; second < 30; ++second) {
    for (int i = 0; i < 20'000; ++i) Delete(Key("other", second * 20'000 + i));
    std::vector<std::string> names;
    for (int i = 0; i < 1000; ++i)
      names.push_back(Key("other", second * 1000 + i));
    ASSERT_THAT(TryInvalidate(Scope::kTag, std::vector<std::string_view>(
                                               names.begin(), names.end())),
                IsOk());
    clock_.Advance(1s);
  }
  std::vector<int> refused;
  for (int i = 0; i < 2000; ++i) {
    const std::string stem = Key("", i) + "/";
    if (Fill({.key = Key("a:b:", i),
              .tags = {Key(stem, 0), Key(stem, 1), Key(stem, 2), Key(stem, 3),
                       Key(stem, 4)},
              .fill_token = tokens[i]}) != "stored") {
      refused.push_back(i);
    }
  }
  EXPECT_THAT(refused, ::testing::IsSupersetOf({0, 1}));
  EXPECT_LT(refused.size(), 20);
  EXPECT_LT(stats().memory_bytes, options_.memory_bytes / 20);
}

TEST_F(FillsTest, NoNumberOfOtherWritesRefusesALeaseHolder) {
  options_.memory_bytes = 1 << 20;
  const std::string holder = Lease("held").fill_token;
  const std::string other = Miss("unheld");
  for (int i = 0; i < 1'200'000; ++i) Delete(Key("other", i));
  EXPECT_EQ(Fill({.key = "held", .fill_token = holder}), "stored");
  EXPECT_EQ(Fill({.key = "unheld", .fill_token = other}), "unheld");
}

class RecentChangesTest : public ::testing::TestWithParam<size_t> {
 protected:
  test::FakeClock clock_;
  Counter counter_;
  Checkpoints checkpoints_{clock_, counter_};
  Account account_;
};

TEST_P(RecentChangesTest, NoChangeIsEverForgottenHoweverSmallTheTable) {
  RecentChanges changes(3, GetParam(), account_, checkpoints_);
  std::mt19937_64 random(1);
  std::vector<std::pair<uint64_t, Version>> noted;
  for (int i = 0; i < 900; ++i) {
    // Evictions note old versions, so they come in any order; and the counter
    // of a cluster's member jumps.
    const Version start = Version{i / 300} << 41;
    const uint64_t hash = i % 7 == 6 ? noted[random() % i].first : random();
    noted.emplace_back(hash, start + i + random() % 50);
    changes.Note(hash, noted.back().second + 1);
    for (const auto& [each, before] : noted) {
      ASSERT_TRUE(changes.MayHaveChangedAfter(each, before));
    }
  }
  EXPECT_LE(account_.bytes(), GetParam());
}

INSTANTIATE_TEST_SUITE_P(MostBytes, RecentChangesTest,
                         ::testing::Values(0, 2000, 1 << 20));

TEST_F(RecentChangesTest, AQuietTableGivesItsGrowthBackAndForgetsNoChange) {
  RecentChanges changes(3, 1 << 20, account_, checkpoints_);
  std::mt19937_64 random(1);
  uint64_t last = 0;
  for (int i = 0; i < 1000; ++i) changes.Note(last = random(), counter_.Next());
  checkpoints_.Mark();
  changes.ShrinkIfQuiet();
  EXPECT_GT(account_.bytes(), 0);
  clock_.Advance(61s);
  checkpoints_.Mark();
  changes.ShrinkIfQuiet();
  EXPECT_EQ(account_.bytes(), 0);
  EXPECT_TRUE(changes.MayHaveChangedAfter(last, 999));
  EXPECT_FALSE(changes.MayHaveChangedAfter(last, 1000));
}

TEST_F(RecentChangesTest, ChangesTooOldForAnyFillDoNotGrowTheTable) {
  RecentChanges changes(3, 1 << 20, account_, checkpoints_);
  counter_.StartAfter(1000);
  checkpoints_.Mark();
  clock_.Advance(2min);
  checkpoints_.Mark();
  std::mt19937_64 random(1);
  for (Version version = 1; version <= 1000; ++version)
    changes.Note(random(), version);
  EXPECT_EQ(account_.bytes(), 0);
}

}  // namespace
}  // namespace depcache::storage
