#include "service/cluster/membership/serving_state.h"

#include <map>

#include "depcache/v1/cache.pb.h"
#include "service/api/wire/wire_format.h"
#include "service/cluster/cluster.h"
#include "service/cluster/etcd/etcd_client.h"
#include "service/cluster/routing/ownership.h"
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

TEST(SlotsTest, AFeatureIsOnOnlyWhileEveryMemberHasIt) {
  const Member current{1, "cache-1:50051", 1, kOwnFeatures};
  const Member old{2, "cache-2:50051", 2};
  EXPECT_TRUE(View({current}).EveryMemberHas(Feature::kFormat2));
  EXPECT_FALSE(View({current, old}).EveryMemberHas(Feature::kFormat2));
}

TEST(EtcdReleaseTest, TheFaultsAreKnownUpToThePatchThatMendsThem) {
  for (const char* release : {"3.3.27", "3.4.30", "3.5.0-beta.4", "3.5.12"})
    EXPECT_TRUE(HasKnownFaults(release)) << release;
  for (const char* release : {"3.4.31", "3.5.13", "3.6.0", "3.10.1", "", "3.x"})
    EXPECT_FALSE(HasKnownFaults(release)) << release;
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

TEST_F(ServingStateTest, ItemsGetVersionsOnlyFromTheRangeThatWasGiven) {
  ServingState serving(cache());
  constexpr storage::Version kAfter = storage::kMaxVersion - 1000;
  serving.UseItemVersions(kAfter, kAfter + 1);
  EXPECT_EQ(Set({.key = "first"}).version, kAfter + 1);
  EXPECT_EQ(cache().external().item_versions_left(), 0);
  EXPECT_TRUE(absl::IsUnavailable(cache().Set({.key = "second"}).status()));
  serving.UseItemVersions(kAfter + 100, kAfter + 200);
  EXPECT_EQ(Set({.key = "second"}).version, kAfter + 101);
}

TEST_F(ServingStateTest, AMessageRunsHereOnlyIfTheKeysThatItsParserSeesAreOwn) {
  const View view = ViewOf(2);
  const auto runs_here = [&](const std::string& operation) {
    std::string batch;
    AppendBytesField(v1::BatchRequest::kOperationsFieldNumber, operation,
                     batch);
    Ownership ownership(view, 1, cache().remote());
    ownership.AddBatch(batch);
    return ownership.runs_here();
  };
  const auto set = [](const std::vector<std::string>& keys,
                      const std::string& dependency = "") {
    v1::SetRequest request;
    if (!dependency.empty()) request.add_depends_on()->set_key(dependency);
    std::string fields = request.SerializeAsString();
    for (const std::string& key : keys)
      AppendBytesField(v1::SetRequest::kKeyFieldNumber, key, fields);
    std::string operation;
    AppendBytesField(v1::Operation::kSet, fields, operation);
    return operation;
  };
  const std::string own = KeyOwnedBy(1);
  const std::string foreign = KeyOwnedBy(2);
  EXPECT_TRUE(runs_here(set({own})));
  EXPECT_TRUE(runs_here(set({own}, "{" + own + "}input")));
  EXPECT_FALSE(runs_here(set({own}, foreign)));
  EXPECT_FALSE(runs_here(set({own, foreign})));
  EXPECT_FALSE(runs_here(set({own}) + set({foreign})));
  v1::Operation kill;
  kill.mutable_invalidate_tag()->add_tags(own);
  EXPECT_FALSE(runs_here(kill.SerializeAsString()));
  EXPECT_FALSE(runs_here(set({own}) + kill.SerializeAsString()));
}

TEST_F(ServingStateTest, AFillDatedBeforeItsSlotWasServedHereIsRefused) {
  ServingState serving(cache());
  const auto fill = [&](const std::string& key, storage::Duration age) {
    const std::string token = Get(key, {.source_age = age}).fill_token;
    return Set({.key = key, .fill_token = token}).outcome;
  };
  const auto wait = [&] {
    clock_.Advance(1min);
    Put("moves the counter");
    cache().Reclaim();
    clock_.Advance(1min);
  };
  serving.Enter(1);
  serving.SetView(ViewOf(2));
  wait();
  serving.Admit(1);
  EXPECT_EQ(fill(KeyOwnedBy(1), 30s), storage::SetOutcome::kStaleFill);
  wait();
  serving.SetView(ViewOf(1));
  EXPECT_EQ(fill(KeyOwnedBy(2), 30s), storage::SetOutcome::kStaleFill);
  EXPECT_EQ(fill(KeyOwnedBy(1), 30s), storage::SetOutcome::kStored);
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
