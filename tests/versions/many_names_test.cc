// What a large number of names costs: in reads of the disk, and in space.

#include <filesystem>

#include "rocksdb/cache.h"
#include "rocksdb/db.h"
#include "rocksdb/table.h"
#include "storage/versions/database.h"
#include "storage/versions/pruner.h"
#include "storage/versions/records.h"
#include "storage/versions/rocksdb_options.h"
#include "tests/versions/store_fixture.h"

namespace depcache::storage {
namespace {

namespace fs = std::filesystem;

class ManyNamesTest : public StoreFixture {
 protected:
  static constexpr uintmax_t kLittle = versions::Pruner::kMinBytes;

  // Names that do not compress.
  static std::vector<std::string> RandomNames(int count, size_t bytes) {
    std::vector<std::string> names(count);
    uint64_t state = count;
    for (std::string& name : names) {
      while (name.size() < bytes) {
        state = state * 6364136223846793005 + 1442695040888963407;
        name += static_cast<char>(state >> 56);
      }
    }
    return names;
  }

  // Leaves tags and namespaces in table files, and returns their version.
  Version Populate() {
    Open();
    EXPECT_TRUE(Begin(Scope::kNamespace, names_, 1h).Wait().ok());
    const Version version = Begin(Scope::kTag, names_).Wait().value();
    Open();
    EXPECT_GT(DiskBytes(), 4 * kLittle);
    return version;
  }

  // In place of the store, and with no pruner, like an older server.
  std::unique_ptr<rocksdb::DB> OpenBare() {
    store_.reset();
    rocksdb::DB* db = nullptr;
    EXPECT_TRUE(rocksdb::DB::Open(versions::MakeRocksDbOptions(*env_),
                                  DatabasePath(), &db)
                    .ok());
    return std::unique_ptr<rocksdb::DB>(db);
  }

  uintmax_t DiskBytes() const {
    uintmax_t bytes = 0;
    for (const auto& file : fs::directory_iterator(DatabasePath())) {
      std::error_code deleted_since;
      const uintmax_t size = file.file_size(deleted_since);
      if (!deleted_since) bytes += size;
    }
    return bytes;
  }
  std::string DatabasePath() const { return options_.data_dir + "/versions"; }
  bool Shrinks() const {
    return Eventually([&] { return DiskBytes() < kLittle; });
  }
  Version Flush() { return Begin(Scope::kEverything, {}).Wait().value(); }

  const std::unique_ptr<rocksdb::Env> env_ = rocksdb::NewCompositeEnv(files_);
  const std::vector<std::string> names_ = RandomNames(3000, 1000);
};

TEST_F(ManyNamesTest, AColdLookupReadsAFewPagesHoweverLargeTheFile) {
  const auto names = RandomNames(60'000, 8);
  Open();
  ASSERT_TRUE(Begin(Scope::kTag, names).Wait().ok());
  const auto db = OpenBare();
  db->GetOptions()
      .table_factory->GetOptions<rocksdb::BlockBasedTableOptions>()
      ->block_cache->EraseUnRefEntries();
  const uint64_t before = files_->table_bytes_read();
  std::string record;
  ASSERT_TRUE(
      db->Get({}, versions::RecordKey(Scope::kTag, names[0]), &record).ok());
  // The file's filter alone has 75 KB.
  EXPECT_LT(files_->table_bytes_read() - before, 16 << 10);
}

TEST_F(ManyNamesTest, AFlushFreesTheDiskAndPruningChangesNoVersion) {
  Populate();
  files_->HoldReads(true);
  const Version flush = Flush();
  const Version hard = Invalidate(names_[0]);
  files_->HoldReads(false);
  const Version soft = Invalidate(names_[1], 1h);
  ASSERT_TRUE(Shrinks());
  EXPECT_EQ(Tag(names_[1], 1h), flush);
  std::vector<Version> expected(names_.size(), flush);
  expected[0] = hard;
  expected[1] = soft;
  EXPECT_EQ(BeginRead(names_).Wait()->tags, expected);
  LosePower();
  Open();
  EXPECT_EQ(BeginRead(names_).Wait()->tags, expected);
  EXPECT_EQ(Namespace(names_[0], 1h), flush);
}

TEST_F(ManyNamesTest, PruningThatACrashInterruptsGoesOnAtTheNextStart) {
  Populate();
  files_->Fail(Fault::kNoSpaceToCompact);
  const Version flush = Flush();
  ASSERT_TRUE(Eventually([&] { return files_->failures() > 0; }));
  LosePower(Tear::kZeroEnd);
  ASSERT_GT(DiskBytes(), kLittle);
  Open();
  EXPECT_TRUE(Shrinks());
  EXPECT_EQ(Tag(names_[0]), flush);
}

TEST_F(ManyNamesTest, AFlushThatIsNotSyncedPrunesNothing) {
  const Version version = Populate();
  files_->Fail(Fault::kSyncError);
  EXPECT_FALSE(Begin(Scope::kEverything, {}).Wait().ok());
  LosePower();
  Open();
  EXPECT_EQ(BeginRead(names_).Wait()->tags,
            std::vector(names_.size(), version));
}

TEST_F(ManyNamesTest, ALookupThatStartedBeforeTheFlushNeverGoesBack) {
  const Version version = Populate();
  store_.reset();
  auto directory = versions::Directory::Open(options_.data_dir, files_).value();
  auto database = versions::Database::Open(*directory, 1).value();
  const std::string flush_key(versions::kFlushKey);
  const auto look_up = [&](versions::Database::Finder find) {
    ASSERT_EQ(database->Write({{flush_key, History(version + 1, {})}},
                              database->initial_state()),
              absl::OkStatus());
    const std::string key = versions::RecordKey(Scope::kTag, names_[0]);
    ASSERT_TRUE(Eventually([&] { return find(key).latest() == 0; }));
    EXPECT_GE(find(flush_key).latest(), version);
  };
  EXPECT_EQ(database->Read(versions::Database::Reach::kDisk, look_up),
            absl::OkStatus());
}

TEST_F(ManyNamesTest, AFollowerThatReplaysAnOldFlushTakesNoNameBack) {
  options_.follower = true;
  Open();
  const auto follow = [&](Followed change) {
    Pending<Version> pending;
    store_->Follow(std::move(change), pending.callback());
    ASSERT_TRUE(pending.Wait().ok());
  };
  follow({.names = names_, .version = 20});
  follow({.scope = Scope::kEverything, .version = 30});
  ASSERT_TRUE(Shrinks());
  follow({.scope = Scope::kEverything, .version = 10});
  Open();
  EXPECT_EQ(Tag(names_[0]), 30);
}

TEST_F(ManyNamesTest, TheFilesOfAnOlderServerArePrunedToo) {
  Open();
  const Version flush = Flush();
  {
    const auto db = OpenBare();
    const std::string record = versions::EncodeRecord({flush - 1, {}}, 1);
    for (const std::string& name : names_) {
      ASSERT_TRUE(
          db->Put({}, versions::RecordKey(Scope::kTag, name), record).ok());
    }
    ASSERT_TRUE(db->Flush({}).ok());
  }
  ASSERT_GT(DiskBytes(), kLittle);
  Open();
  EXPECT_TRUE(Shrinks());
  EXPECT_EQ(Tag(names_[0]), flush);
}

}  // namespace
}  // namespace depcache::storage
