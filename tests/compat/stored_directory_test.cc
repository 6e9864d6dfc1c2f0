// A data directory as format 1 wrote it must open whole in every later build.

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iterator>

#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kBinaryValue("\0\xFF\r\n", 4);

class StoredDirectory : public CacheFixture {
 protected:
  void SetUp() override {
    if (std::getenv("DEPCACHE_REWRITE_STORED_DIRECTORY") != nullptr) Rewrite();
    fs::copy(STORED_DIRECTORY_PATH, options_.data_dir,
             fs::copy_options::recursive);
    options_.log = [this](Severity severity, std::string_view line) {
      if (severity != Severity::kInfo) warnings_.emplace_back(line);
    };
    clock_.Reboot();
    clock_.StepWall(10min);
    auto opened = Cache::Open(options_);
    ASSERT_THAT(opened, IsOk());
    cache_ = *std::move(opened);
  }

  // Takes two runs, so that some versions are in a table and some in the log.
  void Rewrite() {
    Flush();
    InvalidateTag("in-table");
    ASSERT_THAT(cache().Close(), IsOk());
    cache_.reset();
    InvalidateNamespace("users");
    InvalidateTag("soft", 1h);
    InvalidateTag("in-log");
    Set({.key = "plain", .value = kBinaryValue, .ttl = 1h, .flags = 7});
    PutTagged("tagged", {"a", "b"});
    PutTagged("evicted", {"c"});
    Put("users:1.page", {"tagged", "evicted"});
    Put("top", {"users:1.page"});
    cache().Evict("evicted");
    ASSERT_THAT(cache().Close(), IsOk());
    cache_.reset();
    fs::remove_all(STORED_DIRECTORY_PATH);
    fs::copy(options_.data_dir, STORED_DIRECTORY_PATH,
             fs::copy_options::recursive);
    fs::remove_all(options_.data_dir);
    ExpectNothingOfThisMachine();
  }

  void ExpectNothingOfThisMachine() {
    // The property of a table file that holds the name of a machine.
    const std::string host = "host.identity";
    for (const auto& entry :
         fs::recursive_directory_iterator(STORED_DIRECTORY_PATH)) {
      if (!entry.is_regular_file()) continue;
      std::ifstream file(entry.path(), std::ios::binary);
      const std::string bytes(std::istreambuf_iterator<char>(file), {});
      for (const std::string& text :
           {dir_.path(), host, Clock::System().Origin()}) {
        EXPECT_EQ(bytes.find(text), std::string::npos) << entry << text;
      }
    }
  }

  // The versions that a new directory starts from, and that a start skips.
  static constexpr Version kSeed = 1'800'000'000'000'000;
  static constexpr Version kGap = 65'536;

  std::vector<std::string> warnings_;
};

TEST_F(StoredDirectory, KeepsEveryVersion) {
  EXPECT_EQ(TagVersion("only-flushed"), kSeed + kGap + 1);
  EXPECT_EQ(TagVersion("in-table"), kSeed + kGap + 2);
  const auto versions = Await<Versions>([&](Callback<Versions> done) {
    cache().GetVersions({}, {"users:1"}, {}, std::move(done));
  });
  EXPECT_THAT(versions.value().namespaces, ElementsAre(kSeed + 2 * kGap + 3));
  EXPECT_EQ(TagVersion("soft", 1h), kSeed + 2 * kGap + 4);
  EXPECT_EQ(TagVersion("in-log"), kSeed + 2 * kGap + 5);
  EXPECT_GT(InvalidateTag("new"), TagVersion("in-log"));
}

TEST_F(StoredDirectory, KeepsEveryItem) {
  EXPECT_THAT(warnings_, IsEmpty());
  EXPECT_EQ(stats().items, 4);
  EXPECT_EQ(stats().evicted_records, 1);
  EXPECT_EQ(stats().edges, 3);
  EXPECT_EQ(Get("plain").value, kBinaryValue);
  const Inspection plain = cache().Inspect({.key = "plain"}).value();
  EXPECT_EQ(plain.flags, 7);
  EXPECT_EQ(plain.time_left, Duration(50min));
  EXPECT_THAT(cache().Inspect({.key = "tagged"}).value().tags,
              ElementsAre("a", "b"));
  EXPECT_THAT(cache().QueryDimension({.part = "users:1"}).value().matches,
              ::testing::SizeIs(1));
  Version before = kSeed;
  for (const char* key : {"tagged", "users:1.page", "top"}) {
    EXPECT_EQ(Get(key).value, key);
    EXPECT_GT(Get(key).version, before);
    before = Get(key).version;
  }
}

TEST_F(StoredDirectory, ItsEvictedRecordStillKillsItsDependents) {
  EXPECT_TRUE(Live("top"));
  InvalidateTag("c");
  EXPECT_FALSE(Live("top"));
  EXPECT_TRUE(Live("tagged"));
}

TEST_F(StoredDirectory, ItsEvictedRecordStillKnowsItsValue) {
  EXPECT_FALSE(Live("evicted"));
  Set({.key = "evicted",
       .value = "evicted",
       .tags = {"c"},
       .mode = SetMode::kAdd});
  EXPECT_TRUE(Live("evicted"));
  EXPECT_TRUE(Live("top"));
}

}  // namespace
}  // namespace depcache::storage
