// Access, conditional edits and deletes, outdated items, and Scan.

#include <map>
#include <string>

#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

class AccessTest : public CacheFixture {
 protected:
  // Without the views, which do not last.
  Accessed Access(std::string_view key, const AccessOptions& options = {}) {
    Accessed result;
    EXPECT_THAT(cache().Access(key, options,
                               [&](const Accessed& got) { result = got; }),
                IsOk());
    if (result.item) result.item->key = result.item->value = {};
    return result;
  }
  EditResult Edit(std::string_view key, const EditOptions& options) {
    return cache()
        .Edit(key, options,
              [](std::string_view old) { return std::string(old); })
        .value();
  }
  SetOutcome Fill(std::string_view key, Version seen) {
    return Set({.key = key, .if_version = seen, .after_access = true}).outcome;
  }
};

TEST_F(AccessTest, ShowsTheItemAsItWasBeforeTheCall) {
  Set({.key = "k", .ttl = 10s});
  clock_.Advance(3s);
  EXPECT_EQ(Access("k", {.counts_as_use = false, .ttl = 60s}).item->time_left,
            7s);
  EXPECT_FALSE(Access("k").item->was_read);
  EXPECT_TRUE(Access("k").item->was_read);
  EXPECT_EQ(Access("k").item->time_left, 60s);
  Put("k");
  EXPECT_FALSE(Access("k", {.counts_as_use = false}).item->was_read);
  EXPECT_TRUE(Live("k"));
  EXPECT_TRUE(Access("k").item->was_read);
}

TEST_F(AccessTest, AnEditOrDeleteOfAnotherVersionChangesNothing) {
  const Version version = Put("k");
  Put("child", {"k"});
  EXPECT_EQ(Edit("k", {.if_version = version + 1}).outcome,
            SetOutcome::kVersionMismatch);
  EXPECT_EQ(*cache().DeleteIf("k", version + 1), SetOutcome::kVersionMismatch);
  EXPECT_TRUE(Live("child"));
  const EditResult edited =
      Edit("k", {.if_version = version, .ttl = 5s, .flags = 7});
  EXPECT_EQ(edited.time_left, 5s);
  EXPECT_EQ(Access("k").item->flags, 7);
  EXPECT_FALSE(Live("child"));
  EXPECT_EQ(*cache().DeleteIf("k", edited.version), SetOutcome::kStored);
  EXPECT_EQ(*cache().DeleteIf("k", edited.version), SetOutcome::kNotFound);
}

TEST_F(AccessTest, AnOutdatedItemIsLiveForNobodyAndDiesWithItsDependency) {
  Put("parent");
  Put("a.k", {"parent"});
  Put("child", {"a.k"});
  const Version version = Edit("a.k", {.outdate = true}).version;
  EXPECT_FALSE(Live("child"));
  EXPECT_FALSE(Get("a.k", {.max_staleness = 1h}).found);
  EXPECT_THAT(cache().QueryDimension({.part = "a"})->matches, IsEmpty());
  EXPECT_EQ(Set({.key = "child", .depends_on = {{"a.k"}}}).outcome,
            SetOutcome::kDependencyMissing);
  EXPECT_EQ(Set({.key = "a.k", .if_version = version}).outcome,
            SetOutcome::kNotFound);
  EXPECT_EQ(Edit("a.k", {}).outcome, SetOutcome::kNotFound);
  EXPECT_EQ(cache().Inspect({.key = "a.k"})->state, KeyState::kStale);
  EXPECT_TRUE(Access("a.k").item->outdated);
  Delete("parent");
  EXPECT_FALSE(Access("a.k").item);
}

TEST_F(AccessTest, AnOutdatedItemDoesNotComeBackAfterARestart) {
  Put("kept");
  Put("k", {"kept"});
  Edit("k", {.outdate = true});
  ASSERT_THAT(cache().Close(), IsOk());
  cache_.reset();
  EXPECT_TRUE(Live("kept"));
  EXPECT_FALSE(Access("k").item);
}

TEST_F(AccessTest, OneCallerWinsTheLeaseOnAnOutdatedOrExpiringItem) {
  Set({.key = "k", .ttl = 10s});
  EXPECT_EQ(Access("k", {.lease = 5s, .refresh_within = 9s}).lease, 0);
  EXPECT_TRUE(Access("k", {.lease = 5s, .refresh_within = 11s}).lease_granted);
  EXPECT_FALSE(Access("k", {.lease = 5s, .refresh_within = 11s}).lease_granted);
  const Version first = Edit("k", {.outdate = true}).version;
  EXPECT_TRUE(Access("k", {.lease = 5s}).lease_granted);
  const Version second = Edit("k", {.outdate = true}).version;
  EXPECT_EQ(Fill("k", first), SetOutcome::kVersionMismatch);
  EXPECT_EQ(Fill("k", second), SetOutcome::kStored);
  EXPECT_TRUE(Live("k"));
}

TEST_F(AccessTest, TheLeaseOnAMissServesAsAFillToken) {
  const auto lease = [&] { return Access("n:k", {.lease_on_miss = 5s}).lease; };
  Version id = lease();
  EXPECT_EQ(lease(), id);
  EXPECT_FALSE(Get("n:k", {.lease = 5s}).lease_granted);
  Delete("n:k");
  EXPECT_EQ(Fill("n:k", id), SetOutcome::kNotFound);
  id = lease();
  InvalidateNamespace("n");
  EXPECT_EQ(Fill("n:k", id), SetOutcome::kStaleFill);
  EXPECT_EQ(Fill("n:k", lease()), SetOutcome::kStored);
}

TEST_F(AccessTest, AScanMeetsEachLiveKeyOnceWhileTheIndexGrows) {
  for (int i = 0; i < 500; ++i) Put(Key("live", i));
  Put("dead:k");
  Put("dependent", {"dead:k"});
  InvalidateNamespace("dead");
  std::map<std::string, int> met;
  int added = 0;
  ScanCursor cursor = 0;
  do {
    int page = 0;
    cursor = cache().Scan(cursor, 20, [&](const ItemView& item) {
      ++page;
      if (!item.key.starts_with("new")) ++met[std::string(item.key)];
    });
    EXPECT_LT(page, 25);
    for (int i = 0; i < 15; ++i) Put(Key("new", added++));
  } while (cursor != 0);
  EXPECT_EQ(met.size(), 500);
  EXPECT_THAT(
      met, ::testing::Each(::testing::Pair(::testing::StartsWith("live"), 1)));
  EXPECT_EQ(stats().hits, 0);
}

}  // namespace
}  // namespace depcache::storage
