#include "storage/limits.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

// The parameter says whether the cache restarts before and after the refill.
class RefillTest : public CacheFixture,
                   public ::testing::WithParamInterface<bool> {
 protected:
  // Makes "page" depend on "input", evicts that, and fills it again with the
  // same bytes and with what `request` names.
  Version EvictAndRefill(SetRequest request = {}) {
    Put("page", {"input"});
    cache().Evict("input");
    MaybeRestart();
    const std::string token = Get("input").fill_token;
    request.key = request.value = "input";
    request.fill_token = token;
    const SetResult result = Set(request);
    EXPECT_EQ(result.outcome, SetOutcome::kStored);
    MaybeRestart();
    return result.version;
  }

 private:
  void MaybeRestart() {
    if (!GetParam()) return;
    ASSERT_THAT(cache().Close(), IsOk());
    cache_.reset();
  }
};

TEST_P(RefillTest, ATagThatItLeavesOutStillKillsTheDependents) {
  const Version version = Put("input");
  ASSERT_THAT(cache().AddTag("input", {"t"}), IsOk());
  EXPECT_EQ(EvictAndRefill(), version);
  EXPECT_TRUE(Live("page"));
  InvalidateTag("t");
  EXPECT_FALSE(Live("page"));
  EXPECT_FALSE(Live("input"));
}

TEST_P(RefillTest, ATagThatItLeavesOutStillMakesTheDependentsStale) {
  PutTagged("input", {"t"});
  EvictAndRefill({.tags = {"u"}});
  InvalidateTag("t", 1h);
  EXPECT_TRUE(Get("page", {.max_staleness = 1h}).stale);
}

TEST_P(RefillTest, ADependencyThatItLeavesOutStillKillsTheDependents) {
  Put("row");
  Put("input", {"row"});
  EvictAndRefill();
  EXPECT_TRUE(Live("page"));
  Put("row");
  EXPECT_FALSE(Live("page"));
}

TEST_P(RefillTest, WhatItNamesIsAddedOnce) {
  for (const char* key : {"a", "b", "c"}) Put(key);
  Set({.key = "input",
       .value = "input",
       .tags = {"t", "u"},
       .depends_on = {{"a"}, {"b"}}});
  EvictAndRefill({.tags = {"u", "v"}, .depends_on = {{"b"}, {"c"}}});
  const Inspection input = cache().Inspect({.key = "input"}).value();
  EXPECT_THAT(input.tags, ElementsAre("t", "u", "v"));
  EXPECT_EQ(input.dependencies.direct_count, 3U);
  Delete("c");
  EXPECT_FALSE(Live("page"));
}

TEST_P(RefillTest, TheEarlierExpiryHolds) {
  for (const auto& [first, second] :
       {std::pair(10s, 0s), {10s, 60s}, {60s, 10s}, {0s, 10s}}) {
    Set({.key = "input", .value = "input", .ttl = first});
    EvictAndRefill({.ttl = second});
    clock_.Advance(9s);
    EXPECT_TRUE(Live("page"));
    clock_.Advance(1s);
    EXPECT_FALSE(Live("page")) << first.count() << " " << second.count();
  }
}

TEST_P(RefillTest, OfAStaleItemIsAChange) {
  const Version version = PutTagged("input", {"t"});
  Put("old page", {"input"});
  cache().Evict("input");
  InvalidateTag("t", 1h);
  Set({.key = "input", .value = "input", .mode = SetMode::kAdd});
  EXPECT_GT(EvictAndRefill(), version);
  EXPECT_FALSE(Get("old page", {.max_staleness = 1h}).found);
}

TEST_P(RefillTest, ThatWouldMakeTooManyTagsIsAChange) {
  const Version version = Put("input");
  for (size_t i = 0; i < kMaxTagsPerItem; ++i) {
    ASSERT_THAT(cache().AddTag("input", {std::to_string(i)}), IsOk());
  }
  EXPECT_GT(EvictAndRefill({.tags = {"one more"}}), version);
  EXPECT_FALSE(Live("page"));
  EXPECT_TRUE(Live("input"));
}

TEST_P(RefillTest, ThatWouldMakeTooManyDependenciesIsAChange) {
  std::vector<std::string> rows(kMaxDependenciesPerItem);
  for (size_t i = 0; i < rows.size(); ++i) Put(rows[i] = std::to_string(i));
  Put("one more");
  const Version version = Put("input", rows);
  EXPECT_GT(EvictAndRefill({.depends_on = {{"one more"}}}), version);
  EXPECT_FALSE(Live("page"));
  EXPECT_TRUE(Live("input"));
}

INSTANTIATE_TEST_SUITE_P(, RefillTest, ::testing::Bool(), [](const auto& test) {
  return test.param ? "OverRestarts" : "InOneRun";
});

}  // namespace
}  // namespace depcache::storage
