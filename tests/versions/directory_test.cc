#include <filesystem>
#include <fstream>
#include <iterator>
#include <map>

#include "storage/versions/records.h"
#include "tests/versions/store_fixture.h"

namespace depcache::storage {
namespace {

namespace fs = std::filesystem;

constexpr auto kTears = test::FaultyFileSystem::kTears;
constexpr auto TearFrom = test::FaultyFileSystem::TearFile;

class DirectoryTest : public StoreFixture {
 protected:
  // Leaves records both in a table file and in the log.
  void Populate() {
    Open();
    Invalidate("old");
    Open();
    for (int i = 0; i < 10; ++i) {
      last_commit_ = fs::file_size(DatabaseFile(".log"));
      last_ = Invalidate("new");
    }
    Kill();
  }

  fs::path Path(const std::string& name) {
    return fs::path(options_.data_dir) / name;
  }
  // The newest file of the database with `part` in its name.
  fs::path DatabaseFile(const std::string& part) {
    fs::path newest;
    for (const auto& file : fs::directory_iterator(Path("versions"))) {
      if (file.path().filename().string().find(part) == part.npos) continue;
      newest = std::max(newest, file.path());
    }
    return newest;
  }
  static void Overwrite(const fs::path& path, uintmax_t offset) {
    std::fstream file(path, std::ios::in | std::ios::out | std::ios::binary);
    file.seekp(static_cast<std::streamoff>(offset)) << "garbage";
  }
  std::map<std::string, std::string> Contents() {
    std::map<std::string, std::string> contents;
    for (const auto& file : fs::recursive_directory_iterator(Path(""))) {
      if (!file.is_regular_file()) continue;
      std::ifstream in(file.path(), std::ios::binary);
      contents[file.path()].assign(std::istreambuf_iterator<char>(in), {});
    }
    return contents;
  }

  void ExpectRefusal(const std::string& cause) {
    const auto before = Contents();
    const std::string message(TryOpen().message());
    EXPECT_THAT(message, HasSubstr(options_.data_dir));
    EXPECT_THAT(message, HasSubstr(cause));
    EXPECT_THAT(message, ::testing::Not(HasSubstr("\n")));
    EXPECT_TRUE(Contents() == before) << "the refusal changed the directory";
  }

  Version last_ = 0;
  // Where it starts in the log.
  uintmax_t last_commit_ = 0;
};

TEST_F(DirectoryTest, WorksOnTheRealFileSystem) {
  options_.file_system = nullptr;
  Open();
  const Version version = Invalidate("a");
  Open();
  EXPECT_EQ(Tag("a"), version);
}

TEST_F(DirectoryTest, IsLockedUntilClose) {
  Open();
  Counter counter;
  EXPECT_THAT(VersionStore::Open(options_, counter).status().ToString(),
              HasSubstr("is locked"));
  EXPECT_EQ(store_->Close(), absl::OkStatus());
  EXPECT_TRUE(VersionStore::Open(options_, counter).ok());
}

TEST_F(DirectoryTest, RefusesAPathThatIsAFile) {
  std::ofstream(options_.data_dir) << "notes";
  EXPECT_THAT(TryOpen().ToString(), HasSubstr("Not a directory"));
}

TEST_F(DirectoryTest, RefusesANewerFormat) {
  Populate();
  std::ofstream(Path("FORMAT")) << "depcache data format 2\n";
  ExpectRefusal("has format 2, from a newer depcache");
}

TEST_F(DirectoryTest, RefusesEveryKindOfDamageAndChangesNothing) {
  const auto halve = [](const fs::path& file) {
    fs::resize_file(file, fs::file_size(file) / 2);
  };
  const std::map<std::string, std::function<void()>> damages = {
      {"garbage FORMAT", [&] { Overwrite(Path("FORMAT"), 0); }},
      {"empty FORMAT", [&] { fs::resize_file(Path("FORMAT"), 0); }},
      {"no FORMAT", [&] { fs::remove(Path("FORMAT")); }},
      {"only the database",
       [&] {
         fs::remove(Path("FORMAT"));
         fs::remove(Path("WATERMARK"));
       }},
      {"no folder", [&] { fs::remove_all(Path("versions")); }},
      {"empty folder",
       [&] {
         fs::remove_all(Path("versions"));
         fs::create_directory(Path("versions"));
       }},
      {"no CURRENT", [&] { fs::remove(DatabaseFile("CURRENT")); }},
      {"garbage CURRENT", [&] { Overwrite(DatabaseFile("CURRENT"), 0); }},
      {"no manifest", [&] { fs::remove(DatabaseFile("MANIFEST")); }},
      {"short manifest", [&] { halve(DatabaseFile("MANIFEST")); }},
      {"no log", [&] { fs::remove(DatabaseFile(".log")); }},
      {"short log", [&] { halve(DatabaseFile(".log")); }},
      {"bad length in log", [&] { Overwrite(DatabaseFile(".log"), 0); }},
      {"bad record in log",
       [&] {
         fs::remove(Path("WATERMARK"));
         Overwrite(DatabaseFile(".log"), 20);
       }},
      {"zeros in the last commit",
       [&] { TearFrom(DatabaseFile(".log"), last_commit_, Tear::kZeroEnd); }},
      {"zeros for the last commit, and no watermark",
       [&] {
         fs::remove(Path("WATERMARK"));
         TearFrom(DatabaseFile(".log"), last_commit_, Tear::kZeros);
       }},
      {"bad record in log, and an old watermark",
       [&] {
         std::ofstream(Path("WATERMARK")) << versions::EncodeWatermark(1);
         Overwrite(DatabaseFile(".log"), last_commit_ - 20);
       }},
      {"no table", [&] { fs::remove(DatabaseFile(".sst")); }},
      {"bad table", [&] { Overwrite(DatabaseFile(".sst"), 5); }},
  };
  for (const auto& [name, damage] : damages) {
    SCOPED_TRACE(name);
    options_.data_dir = temp_ / name;
    Populate();
    damage();
    ExpectRefusal("is damaged");
  }
}

// RocksDB itself takes a shortened manifest for an interrupted write, and would
// forget the table files that the lost part names.
TEST_F(DirectoryTest, AManifestTornAnywhereIsRefusedOrLosesNothing) {
  Populate();
  Open();
  const Version old = Invalidate("old");
  Open();
  Kill();
  const std::string original = options_.data_dir;
  const uintmax_t size = fs::file_size(DatabaseFile("MANIFEST"));
  for (uintmax_t cut = 0; cut < size; cut += 11) {
    SCOPED_TRACE(cut);
    options_.data_dir = temp_ / std::to_string(cut);
    fs::copy(original, options_.data_dir, fs::copy_options::recursive);
    TearFrom(DatabaseFile("MANIFEST"), cut, kTears[cut % kTears.size()]);
    if (!TryOpen().ok()) continue;
    EXPECT_EQ(BeginRead({"old", "new"}).Wait()->tags,
              (std::vector{old, last_}));
  }
}

TEST_F(DirectoryTest, ALogThatEndsEarlyOpensWithoutAWatermark) {
  Populate();
  Open();
  files_->Fail(Fault::kIoError);
  EXPECT_FALSE(TryInvalidate("new").ok());
  Kill();
  fs::resize_file(Path("WATERMARK"), 0);
  ASSERT_NO_FATAL_FAILURE(Open());
  EXPECT_EQ(Tag("new"), last_);
}

TEST_F(DirectoryTest, TheRemainsOfAnOlderLogAreNoLaterWrite) {
  Populate();
  const std::string older = Contents()[DatabaseFile(".log")];
  Open();
  Kill();
  std::ofstream(DatabaseFile(".log"), std::ios::app) << older.substr(3);
  ASSERT_NO_FATAL_FAILURE(Open());
  EXPECT_EQ(Tag("new"), last_);
}

class TornWriteTest : public DirectoryTest,
                      public ::testing::WithParamInterface<Tear> {};

TEST_P(TornWriteTest, OfAnySizeIsDroppedAndChangesNoVersion) {
  int attempts = 0;
  // The largest spans several of the log's blocks.
  for (const int count : {1, 50, 1000}) {
    SCOPED_TRACE(count);
    const auto names = ManyNames("torn", count, 100);
    Version untouched = 0;
    // If a compaction meets the fault first, the write never reaches the log.
    for (bool in_log = false; !in_log;) {
      ASSERT_LT(++attempts, 50);
      Kill();
      options_.data_dir = temp_ / std::to_string(attempts);
      Populate();
      ASSERT_NO_FATAL_FAILURE(Open());
      untouched = Tag(names[0]);
      last_ = Invalidate("new");
      const fs::path log = DatabaseFile(".log");
      const uintmax_t synced = fs::file_size(log);
      files_->Fail(Fault::kSyncError);
      EXPECT_FALSE(Begin(Scope::kTag, names).Wait().ok());
      in_log = fs::file_size(log) > synced;
    }
    LosePower(GetParam());
    ASSERT_NO_FATAL_FAILURE(Open());
    EXPECT_EQ(Tag("new"), last_);
    EXPECT_EQ(Tag(names[0]), untouched);
    if (GetParam() != Tear::kCut) {
      EXPECT_THAT(Log().back(), HasSubstr("was not acknowledged"));
    }
  }
}

TEST_P(TornWriteTest, AtAnyStepOfAFlushOfTheWriteBufferLosesNothing) {
  const auto names = ManyNames("t", 4500, 1000);
  for (int step = 0; step < 16; ++step) {
    SCOPED_TRACE(step);
    options_.data_dir = temp_ / std::to_string(step);
    ASSERT_NO_FATAL_FAILURE(Open());
    const Version version = Begin(Scope::kTag, names).Wait().value();
    const int failures = files_->failures();
    files_->Fail(Fault::kIoErrorToFlush, step);
    // The write after the one that fills the buffer starts the flush.
    const fs::path log = DatabaseFile(".log");
    TryInvalidate("a").IgnoreError();
    ASSERT_TRUE(Eventually(
        [&] { return files_->failures() > failures || !fs::exists(log); }));
    const bool finished = files_->failures() == failures;
    LosePower(GetParam());
    ASSERT_NO_FATAL_FAILURE(Open());
    EXPECT_EQ(Tag(names[0]), version);
    if (finished) return;
  }
  ADD_FAILURE() << "the flush has more steps than were tried";
}

TEST_P(TornWriteTest, AtAnyStepOfTheFirstStartLeavesADirectoryThatOpens) {
  for (int step = 0, failures = -1; files_->failures() > failures; ++step) {
    SCOPED_TRACE(step);
    options_.data_dir = temp_ / std::to_string(step);
    failures = files_->failures();
    files_->Fail(Fault::kIoError, step);
    TryOpen().IgnoreError();
    store_.reset();
    files_->Heal();
    files_->DropUnsyncedWrites(GetParam());
    ASSERT_NO_FATAL_FAILURE(Open());
    EXPECT_GT(Invalidate("a"), Tag("b"));
    store_.reset();
  }
}

TEST_P(TornWriteTest, AtAnyStepOfALaterRunKeepsWhatWasAcknowledged) {
  Populate();
  for (int step = 0, acknowledged = 0; acknowledged < 2; ++step) {
    SCOPED_TRACE(step);
    files_->Fail(Fault::kIoError, step);
    const bool opened = TryOpen().ok();
    for (acknowledged = 0; opened; ++acknowledged) {
      const absl::StatusOr<Version> version = TryInvalidate("new");
      if (!version.ok()) break;
      EXPECT_GT(*version, last_);
      last_ = *version;
    }
    const Version failed = opened ? Tag("new") : last_;
    LosePower(GetParam());
    ASSERT_NO_FATAL_FAILURE(Open());
    EXPECT_THAT(Tag("new"), ::testing::AnyOf(last_, failed));
    last_ = Tag("new");
    store_.reset();
  }
}

INSTANTIATE_TEST_SUITE_P(Tears, TornWriteTest, ::testing::ValuesIn(kTears));

}  // namespace
}  // namespace depcache::storage
