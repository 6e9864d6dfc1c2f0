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

TEST(RecentChangesTest, NoChangeIsEverForgottenHoweverSmallTheTable) {
  RecentChanges changes(4);
  std::mt19937_64 random(1);
  std::vector<std::pair<uint64_t, Version>> noted;
  for (int i = 0; i < 500; ++i) {
    // Evictions note old versions, so they come in any order.
    noted.emplace_back(random(), i + random() % 50);
    changes.Note(noted.back().first, noted.back().second + 1);
    for (const auto& [hash, before] : noted) {
      ASSERT_TRUE(changes.MayHaveChangedAfter(hash, before));
    }
  }
}

}  // namespace
}  // namespace depcache::storage
