#include "storage/limits.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

class GraphTest : public CacheFixture {
 protected:
  // "c1" depends on "c0", and so on.
  void PutChain(int length) {
    Put("c0");
    for (int i = 1; i < length; ++i) Put(Key("c", i), {Key("c", i - 1)});
  }
  absl::Status Depend(std::string_view key, std::string_view on) {
    return cache().AddDependency(key, {{on}});
  }
};

TEST_F(GraphTest, TheFarEndIsDeadBeforeTheCascadeGetsThere) {
  PutChain(200'000);
  Put("unrelated input");
  Put("unrelated", {"unrelated input"});
  Delete("c0");
  ASSERT_TRUE(stats().cascading);
  EXPECT_TRUE(Live("unrelated"));
  EXPECT_THAT(Depend("unrelated", "c199998"),
              FailsWith(absl::StatusCode::kNotFound, "c199998"));
  EXPECT_FALSE(Live("c199999"));
  cache().Reclaim();
  EXPECT_EQ(stats().items, 2);
  EXPECT_EQ(stats().edges, 1);
  EXPECT_EQ(stats().died(Cause::kDependency), 199'999);
}

TEST_F(GraphTest, TheFirstScanByKeyFindsRootsThatChangeWhileItSortsThem) {
  constexpr int kPairs = 1000;
  for (const bool flush : {true, false}) {
    for (int i = 0; i < kPairs; ++i) {
      Put(Key(i % 2 == 0 ? "even:" : "odd:", i));
      Put(Key("page", i), {Key(i % 2 == 0 ? "even:" : "odd:", i)});
    }
    flush ? Flush() : InvalidateNamespace("even");
    ASSERT_TRUE(stats().cascading);
    EXPECT_FALSE(Live("page0"));
    Put("even:new");
    Put("new page", {"even:new"});
    EXPECT_EQ(cache().Touch("odd:1", 1h).value(), !flush);
    cache().Reclaim();
    EXPECT_EQ(stats().edges, flush ? 1 : 1 + kPairs / 2);
    for (int i = 0; i < kPairs; ++i)
      ASSERT_EQ(Live(Key("page", i)), !flush && i % 2 == 1) << i;
    EXPECT_TRUE(Live("new page"));
  }
}

TEST_F(GraphTest, ADependencysExpiryKillsAtOnceUnlessItIsTouched) {
  Set({.key = "a", .ttl = 10s});
  Put("b", {"a"});
  Put("c", {"b"});
  ASSERT_TRUE(cache().Touch("a", 20s).value());
  clock_.Advance(19s);
  EXPECT_TRUE(Live("c"));
  clock_.Advance(1s);
  EXPECT_FALSE(Live("c"));
}

TEST_F(GraphTest, ACallPassesOnDueExpiriesSoThatItNeedNotSearch) {
  PutChain(3);
  for (int i = 0; i < 200; ++i) {
    Set({.key = Key("input", i), .ttl = 1s});
    Put(Key("page", i), {Key("input", i)});
  }
  clock_.Advance(1s);
  ASSERT_TRUE(stats().cascading);
  EXPECT_TRUE(Live("c2"));
  EXPECT_FALSE(stats().cascading);
  EXPECT_EQ(stats().items, 3);
}

TEST_F(GraphTest, AReadThatCatchesUpWithItsOwnDeathMisses) {
  PutChain(20'000);
  Put("input");
  for (int i = 0; i < 500; ++i) Put(Key("page", i), {"input"});
  Delete("input");
  ASSERT_TRUE(stats().cascading);
  ASSERT_TRUE(Live("c19999"));
  Delete("c19500");
  ASSERT_TRUE(stats().cascading);
  EXPECT_FALSE(Live("c19999"));
}

TEST_F(GraphTest, EdgesBelongToOneStoredItem) {
  Put("a");
  Put("b", {"a"});
  Put("b");
  Delete("a");
  EXPECT_TRUE(Live("b"));
}

TEST_F(GraphTest, IncrementKillsDependentsAndKeepsDependencies) {
  Put("a");
  Set({.key = "n", .value = "1", .depends_on = {{"a"}}});
  Put("b", {"n"});
  ASSERT_THAT(cache().Increment("n", 1), IsOk());
  EXPECT_FALSE(Live("b"));
  EXPECT_TRUE(Live("n"));
  Delete("a");
  EXPECT_FALSE(Live("n"));
}

TEST_F(GraphTest, ACycleIsRefusedWithItsPath) {
  PutChain(3);
  EXPECT_THAT(Depend("c0", "c2"),
              FailsWith(absl::StatusCode::kFailedPrecondition,
                        R"("c0" -> "c2" -> "c1" -> "c0")"));
  PutChain(1000);
  EXPECT_THAT(Depend("c0", "c999"),
              FailsWith(absl::StatusCode::kFailedPrecondition,
                        R"("c992" -> (984 more) -> "c7")"));
}

TEST_F(GraphTest, AnAllowedCycleDiesWhole) {
  options_.cycles = CyclePolicy::kAllow;
  PutChain(3);
  ASSERT_THAT(Depend("c0", "c2"), IsOk());
  EXPECT_THAT(
      cache().Set({.key = "c1", .depends_on = {{"c0"}}}),
      FailsWith(absl::StatusCode::kFailedPrecondition, "own dependency"));
  Put("c1");
  EXPECT_FALSE(Live("c0"));
  EXPECT_FALSE(Live("c2"));
  EXPECT_TRUE(Live("c1"));
}

TEST_F(GraphTest, AddDependencyIsAllOrNothing) {
  const Version version = Put("a");
  Put("b");
  Put("k");
  EXPECT_THAT(cache().AddDependency("k", {{"b"}, {"a", version + 1}}),
              FailsWith(absl::StatusCode::kNotFound, "\"a\""));
  EXPECT_EQ(stats().edges, 0);
  EXPECT_EQ(stats().memory(MemoryKind::kGraph), 0);
}

TEST_F(GraphTest, AddDependencyCountsTheEdgesAlreadyThere) {
  std::vector<std::string> inputs(kMaxDependenciesPerItem);
  for (size_t i = 0; i < inputs.size(); ++i) Put(inputs[i] = std::to_string(i));
  Put("total", inputs);
  Put("one more");
  EXPECT_THAT(Depend("total", "0"), IsOk());
  EXPECT_THAT(Depend("total", "one more"),
              FailsWith(absl::StatusCode::kResourceExhausted, "10001"));
}

TEST_F(GraphTest, EvictingADependencyKeepsItsDependents) {
  PutTagged("a", {"t"});
  Put("b", {"a"});
  cache().Evict("a");
  EXPECT_FALSE(Live("a"));
  EXPECT_TRUE(Live("b"));
  EXPECT_EQ(stats().evicted_records, 1);
  InvalidateTag("t");
  EXPECT_FALSE(Live("b"));
}

TEST_F(GraphTest, OnlyTheSameBytesRestoreAnEvictedDependency) {
  const Version version = Put("a");
  Put("b", {"a"});
  cache().Evict("a");
  EXPECT_EQ(Set({.key = "a", .value = "a", .mode = SetMode::kAdd}).version,
            version);
  EXPECT_TRUE(Live("b"));
  cache().Evict("a");
  Set({.key = "a", .value = "other", .mode = SetMode::kAdd});
  EXPECT_FALSE(Live("b"));
}

TEST_F(GraphTest, EvictedRecordsGoWithTheirLastDependent) {
  PutChain(1000);
  for (int i = 0; i < 999; ++i) cache().Evict(Key("c", i));
  EXPECT_TRUE(Live("c999"));
  Delete("c999");
  cache().Reclaim();
  EXPECT_EQ(stats().memory_bytes, 0);
}

TEST_F(GraphTest, AWhollyEvictedCycleDoesNotKeepItself) {
  options_.cycles = CyclePolicy::kAllow;
  PutChain(3);
  ASSERT_THAT(Depend("c0", "c2"), IsOk());
  for (int i = 0; i < 3; ++i) cache().Evict(Key("c", i));
  EXPECT_EQ(stats().memory_bytes, 0);
}

TEST_F(GraphTest, ReadersLeaveAnUnrelatedCascadeToOthers) {
  Put("input");
  Put("read", {"input"});
  Put("root");
  for (int i = 0; i < 5000; ++i) Put(Key("leaf", i), {"root"});
  Delete("root");
  const int64_t before = stats().items;
  for (int i = 0; i < 100; ++i) ASSERT_TRUE(Live("read"));
  EXPECT_GE(stats().items, before - 100);
  EXPECT_FALSE(Live("leaf0"));
}

}  // namespace
}  // namespace depcache::storage
