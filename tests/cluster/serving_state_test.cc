#include "service/cluster/membership/serving_state.h"

#include <map>

#include "service/cluster/cluster.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::service::cluster {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)

View ViewOf(int count) {
  std::vector<Member> members;
  for (int i = 1; i <= count; ++i)
    members.push_back({i, "cache-" + std::to_string(i) + ":50051", i});
  return View(members);
}

TEST(SlotsTest, OnlyTheFirstBracesPickTheSlot) {
  EXPECT_EQ(SlotOf("a{user:7}b{c}"), SlotOf("user:7"));
  EXPECT_EQ(SlotOf("}{{x}}"), SlotOf("{x"));
  EXPECT_NE(SlotOf("{}{x}"), SlotOf("x"));
  EXPECT_NE(SlotOf("{}a"), SlotOf("{}b"));
}

// Members of different releases have to agree on these.
TEST(SlotsTest, SlotsAndOwnersNeverChange) {
  EXPECT_EQ(SlotOf("user:7"), 1716U);
  const View view = ViewOf(5);
  std::string owners;
  for (size_t slot = 0; slot < 16; ++slot)
    owners += std::to_string(view.OwnerOf(slot).id);
  EXPECT_EQ(owners, "3454131244313413");
}

TEST(SlotsTest, AJoinerTakesItsShareAndNothingElseMoves) {
  for (int count = 2; count <= 8; ++count) {
    const View before = ViewOf(count - 1);
    const View after = ViewOf(count);
    double moved = 0;
    for (size_t slot = 0; slot < kSlotCount; ++slot) {
      if (before.OwnerOf(slot).id == after.OwnerOf(slot).id) continue;
      ASSERT_EQ(after.OwnerOf(slot).id, count);
      ++moved;
    }
    EXPECT_NEAR(moved / kSlotCount, 1.0 / count, 0.02);
  }
}

class ServingStateTest : public storage::CacheFixture {
 protected:
  ServingStateTest() { PrepareCache(options_); }

  static std::string KeyOwnedBy(int64_t member) {
    const View view = ViewOf(2);
    int number = 0;
    while (!view.Owns(member, SlotOf(Key("k", number)))) ++number;
    return Key("k", number);
  }
};

TEST_F(ServingStateTest, ANodeServesOnlyOnceAdmittedAndWhileItsLeaseLasts) {
  ServingState serving(cache());
  serving.Enter(1);
  serving.SetView(ViewOf(2));
  serving.SetValidUntil(clock_.Now() + 3s);
  EXPECT_FALSE(serving.CheckServing().ok());
  serving.Admit(7);
  EXPECT_FALSE(serving.CheckServing().ok());
  serving.Admit(1);
  EXPECT_TRUE(serving.CheckServing().ok());
  clock_.Advance(3s);
  EXPECT_THAT(serving.CheckServing(),
              storage::FailsWith(absl::StatusCode::kUnavailable, "lease"));
}

TEST_F(ServingStateTest, ASlotThatReturnsBringsBackNoItemTokenOrLease) {
  ServingState serving(cache());
  serving.Enter(1);
  serving.SetView(ViewOf(1));
  const std::string kept = "{" + KeyOwnedBy(1) + "}";
  const std::string moved = "{" + KeyOwnedBy(2) + "}";
  std::map<std::string, std::string> tokens;
  for (const std::string& slot : {kept, moved}) {
    Put(slot + "input");
    Put(slot + "page", {slot + "input"});
    tokens[slot] = Get(slot + "missing", {.lease = 1h}).fill_token;
  }
  serving.SetView(ViewOf(2));
  serving.SetView(ViewOf(1));
  for (const std::string& slot : {kept, moved}) {
    EXPECT_EQ(Live(slot + "page"), slot == kept);
    EXPECT_EQ(Get(slot + "missing", {.lease = 1h}).lease_granted,
              slot == moved);
    EXPECT_EQ(
        Set({.key = slot + "missing", .fill_token = tokens[slot]}).outcome,
        slot == kept ? storage::SetOutcome::kStored
                     : storage::SetOutcome::kStaleFill);
  }
}

}  // namespace
}  // namespace depcache::service::cluster
