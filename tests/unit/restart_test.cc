#include <filesystem>
#include <fstream>

#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

class RestartTest : public CacheFixture {
 protected:
  RestartTest() {
    options_.log = [this](Severity severity, std::string_view line) {
      if (severity == Severity::kWarning) warnings_ += line;
    };
  }

  // The next use of the cache starts it again.
  void Stop() {
    ASSERT_THAT(cache().Close(), IsOk());
    cache_.reset();
  }
  std::string snapshot() const { return options_.data_dir + "/snapshot"; }

  std::string warnings_;
};

TEST_F(RestartTest, ItemsKeepTheirVersionsTagsAndEdges) {
  const Version version = PutTagged("a.x", {"t"});
  Put("b", {"a.x"});
  Put("c", {"b"});
  cache().Evict("b");
  Stop();
  EXPECT_EQ(Get("a.x").version, version);
  EXPECT_THAT(cache().QueryDimension({.part = "a"})->matches, ElementsAre("x"));
  EXPECT_FALSE(Live("b"));
  EXPECT_TRUE(Live("c"));
  EXPECT_GT(Put("new"), version);
  InvalidateTag("t");
  EXPECT_FALSE(Live("c"));
  EXPECT_EQ(warnings_, "");
}

TEST_F(RestartTest, SavingLeavesTheItemsAsTheyWere) {
  for (int i = 0; i < 100; ++i) PutTagged(Key("k", i), {"t"});
  InvalidateTag("t");
  for (int i = 0; i < 99; ++i) PutTagged(Key("k", i), {"t"});
  ASSERT_THAT(cache().Close(), IsOk());
  for (int i = 0; i < 100; ++i) EXPECT_EQ(Live(Key("k", i)), i < 99) << i;
}

TEST_F(RestartTest, NothingDeadOrStaleComesBack) {
  options_.inline_cascade_steps = 0;
  PutTagged("hard", {"h"});
  PutTagged("soft", {"s"});
  Put("on hard", {"hard"});
  Put("on soft", {"soft"});
  const std::string token = Get("missing").fill_token;
  InvalidateTag("h");
  InvalidateTag("s", 1h);
  Stop();
  EXPECT_EQ(stats().memory_bytes, 0);
  EXPECT_EQ(Set({.key = "missing", .fill_token = token}).outcome,
            SetOutcome::kStaleFill);
}

TEST_F(RestartTest, TtlsCountTheDowntime) {
  Set({.key = "short", .ttl = 10s});
  Set({.key = "long", .ttl = 30s});
  Put("on short", {"short"});
  Stop();
  clock_.Advance(10s);
  clock_.StepWall(-1h);
  EXPECT_FALSE(Live("on short"));
  Stop();
  clock_.Reboot();
  clock_.StepWall(19s);
  EXPECT_TRUE(Live("long"));
  clock_.Advance(1s);
  EXPECT_FALSE(Live("long"));
}

TEST_F(RestartTest, AnUnknownDowntimeEndsEveryTtl) {
  Set({.key = "timed", .ttl = 24h});
  Put("lasting");
  Stop();
  clock_.Reboot();
  clock_.StepWall(-1s);
  EXPECT_FALSE(Live("timed"));
  EXPECT_TRUE(Live("lasting"));
}

TEST_F(RestartTest, ASnapshotIsUsedOnceEvenIfItsFileComesBack) {
  Put("k");
  Stop();
  std::filesystem::copy_file(snapshot(), dir_ / "copy");
  ASSERT_TRUE(Delete("k"));
  cache_.reset();
  std::filesystem::copy_file(dir_ / "copy", snapshot());
  EXPECT_FALSE(Live("k"));
  EXPECT_THAT(warnings_, HasSubstr("not from the last clean shutdown"));
}

TEST_F(RestartTest, ADamagedOrPartialSnapshotIsSkipped) {
  for (const bool cut : {true, false}) {
    for (int i = 0; i < 3000; ++i) {
      Set({.key = Key("k", i), .value = std::string(1000, 'v')});
    }
    Stop();
    if (cut) {
      std::filesystem::resize_file(snapshot(),
                                   std::filesystem::file_size(snapshot()) - 12);
    } else {
      std::fstream(snapshot()).seekp(-100, std::ios::end).put('!');
    }
    EXPECT_EQ(stats().items, 0);
    EXPECT_THAT(warnings_, HasSubstr(cut ? "cut short" : "damaged"));
  }
}

TEST_F(RestartTest, LessMemoryKeepsTheRecentItemsAndWhatCanKillThem) {
  const std::string value(1000, 'v');
  Set({.key = "old input", .value = value, .tags = {"t"}});
  for (int i = 0; i < 10'000; ++i) Set({.key = Key("k", i), .value = value});
  Put("recent", {"old input"});
  ASSERT_TRUE(Live("k0"));
  Stop();
  options_.memory_bytes = 1 << 20;
  EXPECT_TRUE(Live("k0"));
  for (int i = 9300; i < 10'000; ++i) ASSERT_TRUE(Live(Key("k", i))) << i;
  // About 970 fit, and the 40 that share a tick of recency come in any order.
  for (int i = 1; i < 8980; ++i) ASSERT_FALSE(Live(Key("k", i))) << i;
  EXPECT_FALSE(Live("old input"));
  EXPECT_TRUE(Live("recent"));
  InvalidateTag("t");
  EXPECT_FALSE(Live("recent"));
}

TEST_F(RestartTest, ALoadThatEndsInsideAChainKeepsNoPartOfIt) {
  Put("c0");
  for (int i = 1; i < 5000; ++i) Put(Key("c", i), {Key("c", i - 1)});
  Stop();
  options_.memory_bytes = 256 << 10;
  EXPECT_FALSE(Live("c4999"));
  EXPECT_EQ(stats().evicted_records, 0);
}

TEST_F(RestartTest, FlagsAndLengthsSurviveOnBothSidesOfTheHeadersLimits) {
  const std::vector<uint32_t> all_flags = {0, 63, 64, UINT32_MAX};
  const auto expect = [&](uint32_t flags, const std::string& value) {
    const auto check = [&](const Lookup& got) {
      EXPECT_EQ(got.flags, flags);
      EXPECT_EQ(got.value, value);
    };
    EXPECT_THAT(cache().Get("k", {}, check), IsOk());
  };
  for (const size_t length : {0, 8191, 8192}) {
    for (const uint32_t flags : all_flags) {
      const std::string value(length, 'v');
      Set({.key = "k", .value = value, .tags = {"first"}, .flags = flags});
      Put("dependent", {"k"});
      cache().Evict("k");
      Set({.key = "k", .value = value, .mode = SetMode::kAdd, .flags = flags});
      ASSERT_THAT(cache().AddTag("k", {"second"}), IsOk());
      Stop();
      expect(flags, value);
      EXPECT_TRUE(Live("dependent"));
      const auto append = [](std::string_view old) {
        return std::string(old) + "+";
      };
      ASSERT_THAT(cache().Edit("k", {.flags = ~flags}, append), IsOk());
      expect(~flags, value + "+");
      InvalidateTag("first");
      EXPECT_FALSE(Live("k"));
    }
  }
}

}  // namespace
}  // namespace depcache::storage
