#include <algorithm>
#include <future>
#include <thread>

#include "tests/unit/holds_fixture.h"

namespace depcache::storage {
namespace {

using ::testing::UnorderedElementsAre;

class HoldsTest : public HoldsFixture {
 protected:
  // The pages are "page0" and so on.
  void PutPages(int count, const std::string& on) {
    for (int i = 0; i < count; ++i) Put(Key("page", i), {on});
  }
  void Restart(Duration timeout, bool cleanly) {
    if (cleanly) {
      EXPECT_THAT(cache().Close(), IsOk());
    }
    cache_.reset();
    options_.near_timeout = timeout;
    cache();
  }
  SetOutcome Fill(const Answer& miss, Names tags, Dependencies on = {}) {
    return Set({.key = "page",
                .tags = tags,
                .depends_on = on,
                .fill_token = miss.fill_token})
        .outcome;
  }
};

TEST_F(HoldsTest, AWriteWaitsForEveryHolderAndForNoOther) {
  const HolderId first = Join();
  const HolderId second = Join();
  const HolderId bystander = Join();
  Put("k");
  Put("k:below");
  EXPECT_NE(Hold(first, "k").hold, Hold(first, "k").hold);
  Hold(second, "k");
  Hold(bystander, "k:below");
  Put("k");
  const auto acknowledged = Acknowledged("k");
  Pass(1s);
  EXPECT_THAT(Comply(first), ElementsAre("k"));
  EXPECT_FALSE(*acknowledged);
  EXPECT_THAT(Comply(second), ElementsAre("k"));
  EXPECT_TRUE(*acknowledged);
  EXPECT_EQ(Hear(bystander).recall, 0U);
  EXPECT_EQ(near().holds, 1);
  EXPECT_EQ(near().recalls, 3);
  EXPECT_EQ(near().wait_time, 1s);
}

TEST_F(HoldsTest, APongBehindARecallDoesNotDelayTheWriter) {
  const HolderId holder = Join();
  Put("k");
  Put("other");
  Hold(holder, "k");
  Hold(holder, "other");
  Pass(4s);
  Ping(holder);
  Delete("k");
  const auto acknowledged = Acknowledged("k");
  const ToHolder message = Hear(holder);
  EXPECT_TRUE(message.recall == 1 && message.pong != 0);
  Pass(6s - 1ns);
  EXPECT_FALSE(*acknowledged);
  Pass(1ns);
  EXPECT_TRUE(*acknowledged);
  EXPECT_EQ(near().timeouts, 1);

  // It has time for its other copies.
  Delete("other");
  const auto later = Acknowledged("other");
  Pass(4s - 1ns);
  EXPECT_FALSE(*later);
  Pass(1ns);
  EXPECT_TRUE(*later);
  EXPECT_THAT(holds().Next(holder),
              FailsWith(absl::StatusCode::kUnavailable, "run out"));
}

TEST_F(HoldsTest, AShorterPongTakesNoTimeAway) {
  const HolderId holder = Join();
  Put("k");
  Hold(holder, "k");
  holds().LimitTimeTo(clock_.Now() + 1s);
  Ping(holder);
  EXPECT_EQ(Hear(holder).time, 1s);
  Delete("k");
  Pass(kTimeout - 1ns);
  EXPECT_FALSE(RecallsOf("k").empty());
}

TEST_F(HoldsTest, ABrokenStreamKeepsItsHoldsAndLeavingEndsThem) {
  const HolderId broken = Join();
  const HolderId leaving = Join();
  Put("a");
  Put("b");
  Hold(broken, "a");
  Hold(leaving, "b");
  holds().Disconnect(broken);
  EXPECT_EQ(Hold(broken, "b").hold, 0U);
  Delete("a");
  Delete("b");
  const auto a = Acknowledged("a");
  const auto b = Acknowledged("b");
  Say(leaving, {.leave = true});
  EXPECT_TRUE(*b);
  EXPECT_FALSE(*a);
  Pass(kTimeout);
  EXPECT_TRUE(*a);
  EXPECT_EQ(stats().memory(MemoryKind::kHolds), 0);
}

TEST_F(HoldsTest, AHolderReleasesOnlyItsOwnHolds) {
  const HolderId holder = Join();
  Put("k");
  const uint64_t hold = Hold(holder, "k").hold;
  Say(Join(), {.release = {hold}});
  EXPECT_EQ(near().holds, 1);
  Say(holder, {.release = {hold, hold, 999}});
  Delete("k");
  EXPECT_TRUE(*Acknowledged("k"));
}

TEST_F(HoldsTest, AVersionShowsOnlyAfterItsRecalls) {
  const HolderId holder = Join();
  PutTagged("k", {"t"});
  Hold(holder, "k");
  const Version before = TagVersion("t");
  std::promise<Version> version;
  cache().InvalidateTags({"t"}, {}, [&](const absl::StatusOr<Version>& got) {
    version.set_value(got.value());
  });
  const Version unrelated = InvalidateTag("u");
  EXPECT_FALSE(Live("k"));
  EXPECT_EQ(TagVersion("t"), before);
  Comply(holder);
  EXPECT_GT(version.get_future().get(), unrelated);
}

TEST_F(HoldsTest, InvalidationsThatWaitAreBounded) {
  const HolderId holder = Join();
  PutTagged("k", {"t"});
  Hold(holder, "k");
  const std::string name(1000, 'n');
  std::vector<std::string_view> tags(10'000, name);
  tags[0] = "t";
  for (int i = 0; i < 2; ++i)
    cache().InvalidateTags(tags, {}, [](const absl::StatusOr<Version>&) {});
  EXPECT_THAT(TryInvalidate(Scope::kTag, {"t"}),
              FailsWith(absl::StatusCode::kResourceExhausted, "for recalls"));
}

TEST_F(HoldsTest, AHoldLastsAsLongAsTheFirstAncestorToExpire) {
  const HolderId holder = Join();
  Set({.key = "row", .ttl = 2s});
  Put("part", {"row"});
  Set({.key = "page", .ttl = 5s, .depends_on = {{"part"}}});
  EXPECT_EQ(Hold(holder, "page").hold_time, 2s);
  cache().Touch("row", 1h).value();
  EXPECT_THAT(Comply(holder), IsEmpty());
  Pass(2s);
  EXPECT_EQ(Hold(holder, "page").hold_time, 3s);
  cache().Touch("row", 1s).value();
  EXPECT_THAT(Comply(holder), ElementsAre("page"));
}

TEST_F(HoldsTest, OnlyLiveItemsWithUtf8KeysAreHeld) {
  const HolderId holder = Join();
  PutTagged("stale", {"t"});
  InvalidateTag("t", 1h);
  Put("outdated");
  cache()
      .Edit("outdated", {.outdate = true},
            [](std::string_view) { return std::string(); })
      .value();
  Put("\xFF");
  EXPECT_TRUE(Hold(holder, "stale").stale);
  EXPECT_FALSE(Hold(holder, "outdated").found);
  EXPECT_TRUE(Hold(holder, "\xFF").found);
  EXPECT_EQ(near().holds, 0);
  EXPECT_EQ(near().refused_holds, 1);
}

TEST_F(HoldsTest, EvictionRecallsTheItemButNotItsDependents) {
  const HolderId holder = Join();
  Put("row");
  Put("page", {"row"});
  Hold(holder, "row");
  Hold(holder, "page");
  cache().Evict("row");
  EXPECT_THAT(Comply(holder), ElementsAre("row"));
  Set({.key = "row", .value = "row", .tags = {"new"}, .mode = SetMode::kAdd});
  EXPECT_TRUE(Live("page"));
  EXPECT_THAT(Comply(holder), ElementsAre("page"));
}

TEST_F(HoldsTest, ARefillRecallsOnlyIfItGivesANewWayToDie) {
  const HolderId holder = Join();
  Put("source");
  Put("other");
  const auto refill = [&](Duration ttl, Names tags, Dependencies on) {
    Hold(holder, "page");
    cache().Evict("row");
    Set({.key = "row",
         .ttl = ttl,
         .tags = tags,
         .depends_on = on,
         .mode = SetMode::kAdd});
    EXPECT_TRUE(Live("page"));
    return Comply(holder);
  };
  Set({.key = "row", .ttl = 1h, .tags = {"t"}, .depends_on = {{"source"}}});
  Put("page", {"row"});
  EXPECT_THAT(refill(1h, {"t"}, {{"source"}}), IsEmpty());
  EXPECT_THAT(refill({}, {}, {}), IsEmpty());
  EXPECT_THAT(refill(1min, {"t"}, {{"source"}}), ElementsAre("page"));
  EXPECT_THAT(refill(1h, {"u"}, {{"source"}}), ElementsAre("page"));
  EXPECT_THAT(refill(1h, {"t"}, {{"other"}}), ElementsAre("page"));
}

TEST_F(HoldsTest, ADroppedGhostRecallsWhatItKills) {
  options_.memory_bytes = 256 << 10;
  const HolderId holder = Join();
  constexpr int kRows = 400;
  constexpr int kHeld = 40;
  for (int i = 0; i < kRows; ++i) {
    // Its ghost takes far more than the page.
    const std::string row = Key(std::string(1000, 'r'), i);
    Put(row);
    Put(Key("page", i), {row});
    if (i < kHeld) Hold(holder, Key("page", i));
    cache().Evict(row);
  }
  ASSERT_EQ(stats().died(Cause::kEvicted), kRows);
  std::vector<std::string> dead;
  for (int i = 0; i < kHeld; ++i) {
    if (!Live(Key("page", i))) dead.push_back(Key("page", i));
  }
  EXPECT_FALSE(dead.empty());
  EXPECT_THAT(Comply(holder), ::testing::UnorderedElementsAreArray(dead));
}

TEST_F(HoldsTest, AWriterDoesNotWaitForItsCascadeToFindTheCopies) {
  const HolderId holder = Join();
  Put("c0");
  for (int i = 1; i <= 16'385; ++i) Put(Key("c", i), {Key("c", i - 1)});
  EXPECT_NE(Hold(holder, "c16384").hold, 0U);
  const Lookup too_deep = Hold(holder, "c16385");
  EXPECT_TRUE(too_deep.found && too_deep.hold == 0);
  // It is refused without another search.
  EXPECT_TRUE(
      holds().Share(holder, Hashed("c16385"), too_deep.version, clock_.Now()));
  Delete("c0");
  EXPECT_TRUE(stats().cascading);
  EXPECT_THAT(Comply(holder), ElementsAre("c16384"));
}

TEST_F(HoldsTest, ALongListOfKeysBecomesAll) {
  const HolderId holder = Join();
  Put("row");
  PutPages(8000, "row");
  for (int i = 0; i < 8000; ++i) Hold(holder, Key("page", i));
  Delete("row");
  const ToHolder message = Hear(holder);
  EXPECT_TRUE(message.all && message.keys.empty());
  Say(holder, {.recalled = message.recall});
  EXPECT_EQ(near().holds, 0);
}

TEST_F(HoldsTest, HoldsAndHoldersStayWithinTheirShares) {
  options_.memory_bytes = 1 << 20;
  for (int i = 0; i < 3; ++i) {
    const HolderId holder = Join();
    for (int k = 0; k < 1000; ++k) {
      Put(Key("k", 1000 * i + k));
      EXPECT_TRUE(Hold(holder, Key("k", 1000 * i + k)).found);
    }
    EXPECT_NEAR(stats().memory(MemoryKind::kHolds), std::min(i + 1, 2) << 17,
                4096);
  }
  absl::StatusOr<HolderId> last = HolderId{};
  while (last.ok()) last = holds().Connect([] {});
  EXPECT_THAT(last, FailsWith(absl::StatusCode::kResourceExhausted, "holders"));
  Pass(kTimeout);
  EXPECT_EQ(stats().memory(MemoryKind::kHolds), 0);
}

// With three holders it is the share of all that is full.
class FullShareTest : public HoldsTest,
                      public ::testing::WithParamInterface<int> {};

TEST_P(FullShareTest, IdleHoldsMakeWayForNewOnes) {
  options_.memory_bytes = 1 << 20;
  options_.near_timeout = 1min;
  std::vector<HolderId> holders(GetParam());
  for (HolderId& holder : holders) holder = Join();
  Put("used");
  Put("new");
  const uint64_t used = Hold(holders[0], "used").hold;
  int keys = 0;
  for (const HolderId holder : holders) {
    do {
      Put(Key("k", ++keys));
    } while (Hold(holder, Key("k", keys)).hold != 0);
  }
  const auto ask_after = [&](Duration time) {
    for (const HolderId holder : holders) {
      Ping(holder);
      Hear(holder);
    }
    EXPECT_THAT(cache().NoteUsed(holders[0], {used}), IsOk());
    Pass(time);
    for (int i = 0; i < 1000; ++i) Hold(holders.back(), "new");
    for (const HolderId holder : holders)
      EXPECT_THAT(Comply(holder), ::testing::Not(::testing::Contains("used")));
    return Hold(holders.back(), "new").hold;
  };
  EXPECT_EQ(ask_after(40s), 0U);
  EXPECT_EQ(near().recalls, 0);
  EXPECT_NE(ask_after(40s), 0U);
}

INSTANTIATE_TEST_SUITE_P(Holders, FullShareTest, ::testing::Values(1, 3));

TEST_F(HoldsTest, NearHitsKeepAnItemFromEviction) {
  options_.memory_bytes = 256 << 10;
  const HolderId holder = Join();
  Put("used");
  Put("idle");
  const uint64_t used = Hold(holder, "used").hold;
  Hold(holder, "idle");
  for (int i = 0; i < 5000; ++i) {
    Set({.key = Key("k", i), .value = std::string(200, 'v')});
    ASSERT_THAT(cache().NoteUsed(holder, {used}), IsOk());
  }
  EXPECT_THAT(Comply(holder), ElementsAre("idle"));
}

TEST_F(HoldsTest, AFillThatMayHaveReadARecalledCopyIsRefused) {
  const HolderId slow = Join();
  const HolderId other = Join();
  PutTagged("row", {"t"});
  Hold(slow, "row");
  EXPECT_TRUE(InvalidationWaits(Scope::kTag, "t"));
  const Answer early = Get("page", {.lease = 1s, .holder = slow});
  const Answer of_other = Get("page", {.holder = other});
  Comply(slow);
  EXPECT_EQ(Fill(early, {"t"}), SetOutcome::kStaleFill);
  EXPECT_EQ(Fill(of_other, {"t"}), SetOutcome::kStored);

  Delete("page");
  Put("row");
  Hold(slow, "row");
  Put("row");
  EXPECT_EQ(Fill(Get("page", {.holder = slow}), {}, {{"row"}}),
            SetOutcome::kStaleFill);
  Comply(slow);
  EXPECT_EQ(Fill(Get("page", {.holder = slow}), {"t"}, {{"row"}}),
            SetOutcome::kStored);
}

TEST_F(HoldsTest, ANewDirectoryWaitsForUpToASecond) {
  const auto acknowledged = Acknowledged("k");
  Pass(1s - 1ns);
  EXPECT_FALSE(*acknowledged);
  Pass(1ns);
  EXPECT_TRUE(*acknowledged);
}

TEST_F(HoldsTest, EveryRunAfterACrashWaitsUntilOneHasOutlastedIt) {
  Join();
  Restart(1s, /*cleanly=*/false);
  Restart({}, /*cleanly=*/false);
  Restart({}, /*cleanly=*/true);
  const Version before = TagVersion("t");
  InvalidationWaits(Scope::kTag, "t");
  const auto acknowledged = Acknowledged("k");
  Pass(kTimeout - 1ns);
  EXPECT_FALSE(*acknowledged);
  EXPECT_EQ(TagVersion("t"), before);
  Pass(1ns);
  EXPECT_TRUE(*acknowledged);
  Restart({}, /*cleanly=*/true);
  EXPECT_FALSE(holds().may_wait());
}

TEST_F(HoldsTest, AStopRecallsEverythingAndSparesTheNextRunItsWait) {
  const HolderId holder = Join();
  Put("a");
  Put("b");
  Hold(holder, "a");
  Hold(holder, "b");
  holds().BeginStop();
  EXPECT_EQ(Hold(holder, "a").hold, 0U);
  Ping(holder);
  const ToHolder message = Hear(holder);
  EXPECT_THAT(message.keys, UnorderedElementsAre("a", "b"));
  EXPECT_EQ(message.pong, 0U);
  Say(holder, {.recalled = message.recall});
  EXPECT_THAT(holds().Next(holder),
              FailsWith(absl::StatusCode::kUnavailable, "stopping"));
  Restart(kTimeout, /*cleanly=*/true);
  EXPECT_TRUE(*Acknowledged("a"));
}

TEST_F(HoldsTest, AStopThatLeavesACopyAcknowledgesNothing) {
  const HolderId holder = Join();
  Put("k");
  Hold(holder, "k");
  absl::Status flushed;
  cache().Flush([&](const auto& version) { flushed = version.status(); });
  Restart(kTimeout, /*cleanly=*/true);
  EXPECT_THAT(flushed, FailsWith(absl::StatusCode::kUnavailable, "copies"));
  EXPECT_FALSE(*Acknowledged("k"));
}

TEST_F(HoldsTest, AFollowerConfirmsInOrderAndAfterTheRecalls) {
  options_.follower = true;
  options_.partitions = 2;
  options_.partition_of = [](std::string_view key) { return key.size() % 2; };
  ExternalVersions& external = cache().external();
  external.UseItemVersions(external.last_item_version(),
                           external.last_item_version() + 100);
  holds().LimitTimeTo(kNever);
  const HolderId holder = Join();
  Put("odd");
  Put("even");
  Hold(holder, "odd");
  Hold(holder, "even");
  external.DropPartitions({1});
  std::atomic<int> confirmed = 0;
  std::promise<int> last;
  ASSERT_THAT(external.Follow({.names = {"t"}, .version = 5},
                              [&](const auto&) { ++confirmed; }),
              IsOk());
  ASSERT_THAT(
      external.Follow({}, [&](const auto&) { last.set_value(confirmed); }),
      IsOk());
  while (TagVersion("t") != 5) std::this_thread::yield();
  std::future<int> before_last = last.get_future();
  EXPECT_EQ(before_last.wait_for(50ms), std::future_status::timeout);
  EXPECT_EQ(confirmed, 0);
  EXPECT_THAT(Comply(holder), ElementsAre("odd"));
  EXPECT_EQ(before_last.get(), 1);
}

}  // namespace
}  // namespace depcache::storage
