#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

using MemoryTest = CacheFixture;

TEST_F(MemoryTest, AMillionUniquelyTaggedItemsExpireUnreadAndLeaveNothing) {
  for (int i = 0; i < 1'000'000; ++i) {
    Set({.key = Key("k", i), .ttl = 1min, .tags = {Key("t", i)}});
  }
  ASSERT_EQ(stats().tags, 1'000'000);
  clock_.Advance(1min);
  cache().Reclaim();
  // Their removal is remembered for a minute, for the sake of slow fills.
  EXPECT_EQ(stats().memory_bytes, stats().memory(MemoryKind::kIndex));
  clock_.Advance(61s);
  cache().Reclaim();
  EXPECT_EQ(stats().memory_bytes, 0);
  EXPECT_EQ(stats().died(Cause::kExpired), 1'000'000);
}

TEST_F(MemoryTest, EvictionKeepsWhatIsInUse) {
  options_.memory_bytes = 1 << 20;
  const std::string value(200, 'v');
  for (int i = 0; i < 100; ++i) Put(Key("hot", i));
  for (int i = 0; i < 40'000; ++i) {
    Set({.key = Key("cold", i), .value = value});
    ASSERT_TRUE(Live(Key("hot", i % 100))) << i;
  }
  EXPECT_FALSE(Live("cold0"));
  EXPECT_LE(stats().memory_bytes, 1 << 20);
  EXPECT_GT(stats().memory_bytes, (1 << 20) * 0.99);
}

TEST_F(MemoryTest, AWriteDoesNotEvictItself) {
  options_.memory_bytes = 1 << 20;
  for (int i = 0; i < 50; ++i) {
    Set({.key = Key("k", i), .value = std::string(200'000 + i * 12'000, 'v')});
    ASSERT_TRUE(Live(Key("k", i))) << i;
  }
}

TEST_F(MemoryTest, DeadItemsGoBeforeLiveOnes) {
  options_.memory_bytes = 1 << 20;
  const std::string value(200, 'v');
  for (int i = 0; i < 500; ++i) Set({.key = Key("old", i), .value = value});
  for (int i = 0; i < 3000; ++i) Set({.key = Key("dead:", i), .value = value});
  InvalidateNamespace("dead");
  for (int i = 0; i < 1000; ++i) Set({.key = Key("new", i), .value = value});
  EXPECT_GT(stats().died(Cause::kNamespace), 0);
  EXPECT_EQ(stats().died(Cause::kEvicted), 0);
}

TEST_F(MemoryTest, SurvivorsArePackedTogetherAndStayWhatTheyWere) {
  options_.memory_bytes = 32 << 20;
  const std::string value(100, 'v');
  std::vector<Version> versions;
  for (int i = 0; i < 60'000; ++i) {
    versions.push_back(Set({.key = Key("r.", i),
                            .value = value,
                            .ttl = 1h,
                            .tags = {Key("t", i)}})
                           .version);
  }
  Put("on evicted", {"r.0"});
  Put("on stale", {"r.50"});
  cache().Evict("r.0");
  InvalidateTag("t50", 1min);
  for (int i = 0; i < 60'000; ++i) {
    if (i % 50 == 0) continue;
    ASSERT_TRUE(cache().Touch(Key("r.", i), kAlreadyExpired).value());
  }
  const int64_t before = stats().memory_bytes;
  cache().Reclaim();
  // Every page had a survivor, so all of this would have stayed as holes.
  ASSERT_GT(before - stats().memory_bytes, 10 << 20);
  EXPECT_LT(stats().fragmented_bytes, 256 << 10);

  EXPECT_EQ(
      cache().QueryDimension({.part = "r", .page_size = 2000})->matches.size(),
      1198U);
  EXPECT_TRUE(Get("r.50", {.max_staleness = 1h}).stale);
  EXPECT_FALSE(Live("r.0"));
  EXPECT_TRUE(Live("on evicted"));
  InvalidateTag("t0");
  EXPECT_FALSE(Live("on evicted"));
  for (int i = 100; i < 5000; i += 50) {
    ASSERT_EQ(Get(Key("r.", i)).version, versions[i]);
    InvalidateTag(Key("t", i));
    ASSERT_FALSE(Live(Key("r.", i)));
  }
  clock_.Advance(1h);
  EXPECT_FALSE(Live("r.5000"));
}

TEST_F(MemoryTest, ALargeValueIsChargedForThePaddingThatItCannotAvoid) {
  Set({.key = "k", .value = std::string(16'000, 'v')});
  EXPECT_LT(stats().memory(MemoryKind::kItems), 16 << 10);
  Set({.key = "k", .value = std::string(24'000, 'v')});
  EXPECT_EQ(stats().memory(MemoryKind::kItems), 28 << 10);
}

TEST_F(MemoryTest, TagsEdgesAndIndexesAreWithinTheBudget) {
  options_.memory_bytes = 256 << 10;
  for (int i = 0; i < 20'000; ++i) {
    // The chain starts anew whenever memory has filled with its records.
    const std::string previous = Key("row.", i - 1);
    std::vector<Dependency> on;
    if (Live(previous)) on.push_back({previous});
    Set({.key = Key("row.", i), .tags = {Key("t", i)}, .depends_on = on});
    ASSERT_LE(stats().memory_bytes, 256 << 10) << i;
  }
  EXPECT_GT(stats().died(Cause::kEvicted), 0);
}

TEST_F(MemoryTest, ASmallItemIsCharged32BytesAndItsText) {
  Set({.key = "12345678", .value = std::string(112, 'v'), .flags = 63});
  EXPECT_EQ(stats().memory(MemoryKind::kItems), 152);
}

TEST_F(MemoryTest, EvictionGoesByUseWhileItsClockWraps) {
  options_.memory_bytes = 1 << 20;
  const std::string value(4000, 'v');
  for (int i = 0; i < 10; ++i) Put(Key("hot", i));
  // About 150 turnovers.
  for (int i = 0; i < 40'000; ++i) {
    Set({.key = Key("cold", i), .value = value});
    ASSERT_TRUE(Live(Key("hot", i % 10))) << i;
    if (i >= 1000) {
      ASSERT_FALSE(Live(Key("cold", i - 1000))) << i;
    }
  }
}

}  // namespace
}  // namespace depcache::storage
