#include "storage/base/history.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

class SoftTest : public CacheFixture {
 protected:
  bool Stale(std::string_view key, Duration tolerance) {
    return Get(key, {.max_staleness = tolerance}).stale;
  }
};

TEST_F(SoftTest, EachReaderCountsFromTheFirstInvalidation) {
  PutTagged("k", {"t"});
  const Version before = TagVersion("t");
  InvalidateTag("t", 1h);
  EXPECT_FALSE(Live("k"));
  clock_.Advance(59s);
  const Version second = InvalidateTag("t", 1h);
  EXPECT_TRUE(Stale("k", 1min));
  clock_.Advance(2s);
  EXPECT_FALSE(Stale("k", 1min));
  EXPECT_TRUE(Stale("k", 30min));
  EXPECT_EQ(TagVersion("t", 30min), before);
  EXPECT_EQ(TagVersion("t", 1min), second - 1);
}

TEST_F(SoftTest, EachNameOfAQueryCanHaveItsOwnTolerance) {
  const Version before = TagVersion("t");
  const Version tag = InvalidateTag("t", 1h);
  const Version space = InvalidateNamespace("n", 1h);
  Tolerances tolerances(1min);
  const auto ask = [&] {
    return Await<Versions>([&](Callback<Versions> done) {
      cache().GetVersions({"t", "t"}, {"n:1", "n:1"}, tolerances,
                          std::move(done));
    });
  };
  tolerances.tags = {0s, 1min};
  EXPECT_THAT(ask()->tags, ElementsAre(tag, before));
  EXPECT_THAT(ask()->namespaces, ElementsAre(before, before));
  tolerances.namespaces = {1min, 0s};
  EXPECT_THAT(ask()->namespaces, ElementsAre(before, space));
  tolerances.tags = {1min};
  EXPECT_THAT(ask(),
              FailsWith(absl::StatusCode::kInvalidArgument, "1 entries for 2"));
}

TEST_F(SoftTest, DependentsTurnStaleOnTheirDependencysDeadline) {
  options_.inline_cascade_steps = 0;
  Put("n:a");
  Put("b", {"n:a"});
  Put("c", {"b"});
  InvalidateNamespace("n", 10s);
  clock_.Advance(9s);
  EXPECT_TRUE(Stale("c", 1h));
  EXPECT_FALSE(Stale("c", 8s));
  clock_.Advance(1s);
  EXPECT_FALSE(Stale("c", 1h));
  EXPECT_FALSE(Stale("b", 1h));
}

TEST_F(SoftTest, OverwritingAStaleDependencyKillsItsDependents) {
  PutTagged("a", {"t"});
  Put("b", {"a"});
  InvalidateTag("t", 1h);
  PutTagged("a", {"t"});
  EXPECT_TRUE(Live("a"));
  EXPECT_FALSE(Stale("b", 1h));
}

TEST_F(SoftTest, ReclaimingWaitsForTheGraceToEnd) {
  Put("n:a");
  PutTagged("b", {"t"});
  Put("c", {"b"});
  InvalidateNamespace("n", 10s);
  InvalidateTag("t", 10s);
  cache().Reclaim();
  for (const char* key : {"n:a", "b", "c"}) EXPECT_TRUE(Stale(key, 1h)) << key;
  clock_.Advance(10s);
  cache().Reclaim();
  EXPECT_EQ(stats().memory_bytes, 0);
}

// A tag and a namespace, both named "n", of 1,000 items that have dependents.
class RepeatTest : public SoftTest,
                   public ::testing::WithParamInterface<Scope> {
 protected:
  RepeatTest() {
    for (int i = 0; i < 1000; ++i) PutPair(i);
    Invalidate(1h);
    cache().Reclaim();
    clock_.Advance(1s);
  }

  void PutPair(int i) {
    PutTagged(Key("n:", i), {"n", Key("own", i)});
    Put(Key("page", i), {Key("n:", i)});
  }
  void Invalidate(Duration grace) {
    ASSERT_THAT(TryInvalidate(GetParam(), {"n"}, grace), IsOk());
  }
};

TEST_P(RepeatTest, VisitsOnlyWhatWasWrittenSince) {
  for (int i = 0; i < 200; ++i) {
    PutPair(i);
    Invalidate(i % 2 == 0 ? 1h : 2h);
    ASSERT_FALSE(stats().cascading) << i;
    ASSERT_TRUE(Stale(Key("page", i), 1h)) << i;
    if (i % 2 != 0) Invalidate(1h);
    clock_.Advance(1s);
  }
}

TEST_P(RepeatTest, WithAShorterGraceBringsEveryDeathForward) {
  Invalidate(10s);
  cache().Reclaim();
  clock_.Advance(10s);
  for (int i = 0; i < 1000; ++i) ASSERT_FALSE(Stale(Key("page", i), 1h)) << i;
}

TEST_P(RepeatTest, ReachesAnItemThatAnotherNameGaveALongerGrace) {
  PutPair(7);
  InvalidateTag("own7", 24h);
  Invalidate(1h);
  clock_.Advance(1h - 1s);
  EXPECT_TRUE(Stale("page7", 24h));
  clock_.Advance(1s);
  EXPECT_FALSE(Stale("page7", 24h));
}

INSTANTIATE_TEST_SUITE_P(, RepeatTest,
                         ::testing::Values(Scope::kTag, Scope::kNamespace),
                         [](const auto& test) {
                           return test.param == Scope::kTag ? "Tag"
                                                            : "Namespace";
                         });

TEST(HistoryTest, AThousandASecondStayBoundedAndRoundTowardAMiss) {
  History history;
  constexpr int kCount = 600'000;
  const auto time_of = [](int version) { return Instant(version * 1ms); };
  for (int version = 1; version <= kCount; ++version) {
    history.Add(version, time_of(version), 1h);
  }
  EXPECT_EQ(history.soft().size(), History::kMaxSoft);
  for (int age = 1; age < kCount; age += age / 8 + 1) {
    const Instant first_hit = time_of(kCount - age + 1);
    const Fate fate = history.FateAfter(kCount - age);
    ASSERT_LE(fate.stale_since, first_hit);
    ASSERT_LE(fate.dead_at, first_hit + 1h);
    // The rounding costs less than half of the item's true age.
    ASSERT_LE(first_hit - fate.stale_since, age * 1ms / 2) << age;
  }
}

}  // namespace
}  // namespace depcache::storage
