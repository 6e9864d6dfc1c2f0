// Failures of RocksDB's own threads, which no call of ours returns.

#include "tests/versions/store_fixture.h"

namespace depcache::storage {
namespace {

class BackgroundErrorTest : public StoreFixture {
 protected:
  void SetUp() override { Open(); }

  // Rewrites the same names, so that their table files overlap.
  absl::Status WriteAMegabyte() {
    return Begin(Scope::kTag, names_).Wait().status();
  }

  const std::vector<std::string> names_ = ManyNames("t", 1000, 1000);
};

TEST_F(BackgroundErrorTest, AFailedFlushShowsAndHealsWithNoCallToFindIt) {
  files_->Fail(Fault::kNoSpaceToFlush);
  ASSERT_EQ(Begin(Scope::kTag, ManyNames("t", 5000, 1000)).Wait().status(),
            absl::OkStatus());
  // The write after the one that fills the buffer starts the flush.
  const Version version = Invalidate("a");
  ASSERT_TRUE(Eventually([&] { return !store_->stats().healthy; }));
  files_->Heal();
  ASSERT_TRUE(Recovers());
  EXPECT_EQ(Invalidate("b"), version + 1);
  EXPECT_THAT(Log(), ::testing::ElementsAre(HasSubstr("injected fault"),
                                            HasSubstr("recovered")));
  LosePower();
  Open();
  EXPECT_EQ(Tag("a"), version);
}

TEST_F(BackgroundErrorTest, AFailedCompactionIsLoggedAndFailsNoLaterCall) {
  files_->Fail(Fault::kNoSpaceToCompact);
  for (int i = 0; i < 100 && files_->failures() == 0; ++i) {
    ASSERT_EQ(WriteAMegabyte(), absl::OkStatus());
  }
  ASSERT_GT(files_->failures(), 0);
  files_->Heal();
  EXPECT_TRUE(Eventually([&] { return !Log().empty(); }));
  for (int i = 0; i < 40; ++i) ASSERT_EQ(WriteAMegabyte(), absl::OkStatus());
  EXPECT_THAT(Log(), ::testing::ElementsAre(HasSubstr("cannot be compacted")));
}

TEST_F(BackgroundErrorTest, CompactionsThatKeepFailingNeverHangACall) {
  files_->Fail(Fault::kNoSpaceToCompact);
  // Far enough for RocksDB to stop writes for too many uncompacted files.
  absl::Status status;
  for (int i = 0; i < 400 && status.ok(); ++i) status = WriteAMegabyte();
  EXPECT_TRUE(absl::IsUnavailable(status)) << status;
  const Version shown = Tag(names_[0]);
  files_->Heal();
  ASSERT_TRUE(Recovers());
  LosePower();
  Open();
  EXPECT_EQ(Tag(names_[0]), shown);
}

}  // namespace
}  // namespace depcache::storage
