#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

using InvalidationTest = CacheFixture;

TEST_F(InvalidationTest, OrderDoesNotComeFromTheClock) {
  PutTagged("a", {"t"});
  InvalidateTag("t");
  clock_.StepWall(-24h);
  PutTagged("b", {"t"});
  EXPECT_FALSE(Live("a"));
  EXPECT_TRUE(Live("b"));
}

TEST_F(InvalidationTest, AnInvalidationFromBeforeAddTagDoesNotCount) {
  PutTagged("other", {"t"});
  const Version version = Put("k");
  InvalidateTag("t");
  ASSERT_THAT(cache().AddTag("k", {"t"}), IsOk());
  EXPECT_EQ(Get("k").version, version);
  InvalidateTag("t");
  EXPECT_FALSE(Live("k"));
}

TEST_F(InvalidationTest, DroppingATagsRecordNeitherRevivesNorKills) {
  PutTagged("old", {"t"});
  const Version version = InvalidateTag("t");
  cache().Reclaim();
  ASSERT_EQ(stats().tags, 0);
  PutTagged("new", {"t"});
  EXPECT_FALSE(Live("old"));
  EXPECT_TRUE(Live("new"));
  EXPECT_EQ(TagVersion("t"), version);
}

TEST_F(InvalidationTest, DroppingANamespacesStampNeitherRevivesNorKills) {
  Put("n:old");
  InvalidateNamespace("n");
  Put("n:new");
  cache().Reclaim();
  ASSERT_EQ(stats().memory(MemoryKind::kNamespaces), 0);
  EXPECT_FALSE(Live("n:old"));
  EXPECT_TRUE(Live("n:new"));
}

TEST_F(InvalidationTest, ANamespaceEndsAtAColon) {
  for (const char* name : {"m:1", "m:1:", "m:1:*"}) {
    for (const char* key : {"m", "m:1", "m:1:name", "m:10:name", "m:1!"}) {
      Put(key);
      Put(std::string("on ") + key, {key});
    }
    InvalidateNamespace(name);
    for (const std::string stem : {"", "on "}) {
      EXPECT_FALSE(Live(stem + "m:1"));
      EXPECT_FALSE(Live(stem + "m:1:name"));
      EXPECT_TRUE(Live(stem + "m"));
      EXPECT_TRUE(Live(stem + "m:10:name"));
      EXPECT_TRUE(Live(stem + "m:1!"));
    }
  }
}

TEST_F(InvalidationTest, OneBadNameRefusesTheWholeCall) {
  Put("a:1");
  EXPECT_THAT(TryInvalidate(Scope::kNamespace, {"a", ":*"}),
              FailsWith(absl::StatusCode::kInvalidArgument, "namespaces[1]"));
  EXPECT_TRUE(Live("a:1"));
}

TEST_F(InvalidationTest, AFloodOfNamespacesLeavesOtherItemsAlone) {
  options_.memory_bytes = 1 << 20;
  for (int i = 0; i < 5000; ++i) Put(Key("keep:", i));
  for (int round = 0; round < 10; ++round) {
    std::vector<std::string> names(10'000);
    for (int i = 0; i < 10'000; ++i) names[i] = Key("n", round * 10'000 + i);
    const std::vector<std::string_view> views(names.begin(), names.end());
    ASSERT_THAT(TryInvalidate(Scope::kNamespace, views), IsOk());
  }
  EXPECT_EQ(stats().items, 5000);
}

TEST_F(InvalidationTest, AFloodOfOtherNamespacesLeavesALongGraceAlone) {
  options_.memory_bytes = 4 << 20;
  for (int i = 0; i < 5000; ++i) Put(Key("item", i));
  Put("kept:k");
  InvalidateNamespace("kept", 1h);
  int serial = 0;
  for (const Duration grace : {0s, 60s}) {
    for (int round = 0; round < 10; ++round) {
      std::vector<std::string> names(1000);
      for (std::string& name : names) name = Key("n", ++serial);
      ASSERT_THAT(
          TryInvalidate(
              Scope::kNamespace,
              std::vector<std::string_view>(names.begin(), names.end()), grace),
          IsOk());
      clock_.Advance(200ms);
      ASSERT_TRUE(Get("kept:k", {.max_staleness = 1h}).stale);
      ASSERT_LT(stats().memory(MemoryKind::kNamespaces),
                options_.memory_bytes / 16);
    }
  }
}

}  // namespace
}  // namespace depcache::storage
