#include <limits>

#include "storage/versions/committer.h"
#include "storage/versions/records.h"
#include "tests/versions/store_fixture.h"

namespace depcache::storage {
namespace {

using versions::Committer;

class VersionsTest : public StoreFixture {
 protected:
  void SetUp() override { Open(); }
};

TEST_F(VersionsTest, UntouchedNamesStartAtTheWallClockAndStayThere) {
  const Version seed = clock_.WallMicros();
  const int64_t syncs = store_->stats().syncs;
  EXPECT_EQ(Tag("a"), seed);
  EXPECT_EQ(Namespace("a:b"), seed);
  EXPECT_EQ(store_->stats().syncs, syncs);
  clock_.Advance(1h);
  Open();
  EXPECT_EQ(Tag("a"), seed);
}

TEST_F(VersionsTest, OneRecordGivesOnlyItsNamesOneNewVersion) {
  const Version seed = Tag("a");
  const std::string odd("a\0\xff", 3);
  const Version version = Begin(Scope::kTag, {"b", odd, "b"}).Wait().value();
  EXPECT_GT(version, seed);
  EXPECT_EQ(BeginRead({"b", "a", odd}).Wait()->tags,
            (std::vector{version, seed, version}));
  EXPECT_EQ(Namespace("b"), seed);
  EXPECT_EQ(Invalidate("c"), version + 1);
}

TEST_F(VersionsTest, ANamespaceFollowsThoseThatEncloseIt) {
  const Version seed = Namespace("member");
  const Version version = InvalidateNamespace("member:1");
  EXPECT_EQ(Namespace("member:1"), version);
  EXPECT_EQ(Namespace("member:1:name"), version);
  EXPECT_EQ(Namespace("member:10"), seed);
  EXPECT_EQ(Namespace("member"), seed);
}

TEST_F(VersionsTest, FlushMovesEveryVersion) {
  Invalidate("a");
  const Version flush = Begin(Scope::kEverything, {}).Wait().value();
  EXPECT_EQ(Tag("a"), flush);
  EXPECT_EQ(Tag("b"), flush);
  EXPECT_EQ(Namespace("c"), flush);
}

TEST_F(VersionsTest, VersionsGrowWhenTheWallClockGoesBack) {
  const Version before = Invalidate("a");
  clock_.StepWall(-1000h);
  Open();
  EXPECT_EQ(Tag("a"), before);
  EXPECT_GT(Invalidate("a"), before);
}

TEST_F(VersionsTest, LosingTheDirectoryBringsNoVersionBack) {
  const Version before = Invalidate("a");
  clock_.Advance(1s);
  options_.data_dir = temp_ / "a/new/disk";
  Open();
  EXPECT_GT(Tag("a"), before);
}

TEST_F(VersionsTest, AWildWallClockLeavesVersionsInRange) {
  struct WildClock : Clock {
    std::string Origin() const override { return ""; }
    Instant Now() const override { return {}; }
    int64_t WallMicros() const override { return wall; }
    int64_t wall = 0;
  } wild;
  options_.clock = &wild;
  using Limits = std::numeric_limits<int64_t>;
  for (const int64_t wall : {Limits::min(), Limits::max()}) {
    wild.wall = wall;
    options_.data_dir = temp_ / std::to_string(wall);
    Open();
    for (const Version version :
         {Tag("a"), Invalidate("a"), counter_.Next(), counter_.limit()}) {
      EXPECT_GT(version, 0);
      EXPECT_LT(version, kMaxVersion);
    }
    store_.reset();
  }
}

TEST_F(VersionsTest, TheItemCounterContinuesExactlyAfterClose) {
  EXPECT_EQ(counter_.last(), clock_.WallMicros());
  const Version last = counter_.Next();
  EXPECT_EQ(store_->Close(), absl::OkStatus());
  counter_.StartAfter(0);
  Open();
  EXPECT_EQ(counter_.last(), last);
  EXPECT_EQ(counter_.limit(), last + Committer::kReservation);
}

TEST_F(VersionsTest, AHalfUsedReservationIsToppedUpAndSurvivesPowerLoss) {
  const Version last = counter_.last() + Committer::kReservation / 2;
  counter_.StartAfter(last);
  const Version limit = last + Committer::kReservation;
  ASSERT_TRUE(Eventually([&] { return counter_.limit() == limit; }));
  LosePower();
  Open();
  EXPECT_EQ(counter_.last(), limit);
}

TEST_F(VersionsTest, ASoftInvalidationHidesWithinToleranceAndGrace) {
  const Version old = Invalidate("a");
  const Version soft = Invalidate("a", 10s);
  EXPECT_EQ(Tag("a"), soft);
  clock_.Advance(5s);
  EXPECT_EQ(Tag("a", 6s), old);
  EXPECT_EQ(Tag("a", 5s), soft);
  const Version repeat = Invalidate("a", 10s);
  clock_.Advance(5s);
  EXPECT_EQ(Tag("a", 1h), soft);
  EXPECT_EQ(Tag("a"), repeat);
}

TEST_F(VersionsTest, AHardInvalidationOrARestartEndsTheGrace) {
  InvalidateNamespace("a:b", 1h);
  const Version hard = InvalidateNamespace("a");
  EXPECT_EQ(Namespace("a:b", 1h), hard);
  const Version soft = Invalidate("t", 1h);
  Open();
  EXPECT_EQ(Tag("t", 1h), soft);
  Invalidate("t", 1h);
  EXPECT_EQ(Tag("t", 1h), soft);
}

TEST_F(VersionsTest, GraceRunsFromTheCallAndNotFromTheSync) {
  files_->HoldSyncs(true);
  Begin(Scope::kTag, {"other"});
  ASSERT_TRUE(Eventually([&] { return files_->held_syncs() > 0; }));
  const auto first = Begin(Scope::kTag, {"a"}, 10s);
  clock_.Advance(10s);
  const auto second = Begin(Scope::kTag, {"a"}, 10s);
  files_->HoldSyncs(false);
  ASSERT_TRUE(second.Wait().ok());
  EXPECT_EQ(Tag("a", 1h), first.Wait().value());
}

TEST(RecordsTest, BytesOfTheWrongLengthAreRefused) {
  History history;
  history.Add(7, Instant(1s), 1s);
  const std::string bytes = versions::EncodeRecord(history, 1);
  EXPECT_EQ(versions::DecodeRecord(bytes, 1)->soft().at(0).fate,
            history.soft()[0].fate);
  for (size_t size = 0; size < bytes.size(); ++size) {
    EXPECT_EQ(versions::DecodeRecord(bytes.substr(0, size), 1).has_value(),
              size == 8);
  }
  EXPECT_FALSE(versions::DecodeState("short"));
  EXPECT_FALSE(versions::DecodeWatermark(std::string(16, '\1')));
}

}  // namespace
}  // namespace depcache::storage
