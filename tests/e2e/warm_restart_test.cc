// What a restart keeps.

#include <filesystem>
#include <fstream>

#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

class WarmRestart : public ServerTest {
 protected:
  void Restart(const Strings& flags = {}) {
    ASSERT_EQ(server_.Stop(), 0);
    Start(flags);
  }
  std::string snapshot() const { return server_.data_dir() + "/snapshot"; }

  void ExpectAColdStartAfter(const std::function<void()>& damage) {
    Call(&Stub::InvalidateTag, "tags: 't'");
    const int64_t version = TagVersion("t");
    Set("k", std::string(1000, 'v'), "tags: 't'");
    ASSERT_EQ(server_.Stop(), 0);
    damage();
    Start();
    EXPECT_THAT(server_.output(), HasSubstr("the snapshot is skipped"));
    EXPECT_FALSE(Get("k").found());
    EXPECT_EQ(TagVersion("t"), version);
  }
};

TEST_F(WarmRestart, KeepsValuesVersionsTagsAndEdges) {
  Set("dead", "v", "tags: 't'");
  Call(&Stub::InvalidateTag, "tags: 't'");
  const int64_t tag_version = TagVersion("t");
  const int64_t version = Set("a", "value", "tags: 't' flags: 7");
  Set("b", "v", "depends_on { key: 'a' }");
  Set("c");
  Restart();
  const v1::GetResponse a = Get("a");
  EXPECT_EQ(a.value(), "value");
  EXPECT_EQ(a.version(), version);
  EXPECT_EQ(a.flags(), 7);
  EXPECT_EQ(TagVersion("t"), tag_version);
  EXPECT_GT(Set("new"), version);
  EXPECT_THAT(Live({"dead", "b", "c"}), ElementsAre("b", "c"));
  Call(&Stub::InvalidateTag, "tags: 't'");
  EXPECT_THAT(Live({"a", "b", "c"}), ElementsAre("c"));
}

TEST_F(WarmRestart, AnEvictedInputStillReachesItsDependents) {
  Restart({"--memory", "1MiB"});
  const int64_t version = Set("input", "v", "tags: 't'");
  Set("output", "v", "depends_on { key: 'input' }");
  ApplyMemoryPressure({"output"});
  Restart();
  const auto input = Call(&Stub::Inspect, "key: 'input'");
  EXPECT_EQ(input.state(), v1::KEY_STATE_EVICTED);
  EXPECT_EQ(input.version(), version);
  EXPECT_TRUE(Get("output").found());
  Call(&Stub::InvalidateTag, "tags: 't'");
  EXPECT_FALSE(Get("output").found());
}

TEST_F(WarmRestart, ACrashAfterAWarmStartRevivesNothing) {
  Set("deleted");
  Set("kept");
  Restart();
  EXPECT_TRUE(Call(&Stub::Delete, "key: 'deleted'").found());
  const int64_t version =
      Call(&Stub::InvalidateTag, "tags: 't'").versions().at(0);
  server_.Stop(SIGKILL);
  Start();
  EXPECT_THAT(Live({"deleted", "kept"}), IsEmpty());
  EXPECT_EQ(TagVersion("t"), version);
}

TEST_F(WarmRestart, ADamagedSnapshotIsSkippedWithAWarning) {
  ExpectAColdStartAfter(
      [&] { std::fstream(snapshot()).seekp(500) << "damage"; });
}

TEST_F(WarmRestart, APartialSnapshotIsSkippedWithAWarning) {
  ExpectAColdStartAfter([&] { std::filesystem::resize_file(snapshot(), 500); });
}

TEST_F(WarmRestart, LessMemoryKeepsTheMostRecentItems) {
  const std::string value(4000, 'v');
  for (int i = 0; i < 1000; ++i) Set("k" + std::to_string(i), value);
  Get("k0");
  Restart({"--memory", "1MiB"});
  EXPECT_THAT(Live({"k0", "k1", "k400", "k950", "k999"}),
              ElementsAre("k0", "k950", "k999"));
  EXPECT_LE(Stats().memory_bytes(), 1 << 20);
}

TEST_F(WarmRestart, OffNeitherLoadsNorSaves) {
  Set("before");
  Restart({"--warm-restart", "off"});
  EXPECT_FALSE(Get("before").found());
  Set("during");
  Restart();
  EXPECT_THAT(Live({"before", "during"}), IsEmpty());
}

}  // namespace
}  // namespace depcache::test
