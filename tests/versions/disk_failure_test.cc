#include <atomic>

#include "tests/versions/store_fixture.h"

namespace depcache::storage {
namespace {

class DiskFailureTest : public StoreFixture,
                        public ::testing::WithParamInterface<Fault> {
 protected:
  void SetUp() override { Open(); }
};

TEST_P(DiskFailureTest, InvalidationsShowAtOnceAndAreWrittenOnRecovery) {
  const Version kept = Invalidate("kept");
  files_->Fail(GetParam());
  const absl::Status first = TryInvalidate("a").status();
  EXPECT_TRUE(absl::IsUnavailable(first)) << first;
  EXPECT_THAT(std::string(first.message()), HasSubstr("injected fault"));
  EXPECT_FALSE(Begin(Scope::kNamespace, {"n"}, 1h).Wait().ok());
  const int failures = files_->failures();
  ASSERT_TRUE(Eventually([&] { return files_->failures() > failures + 1; }));

  const auto expect_versions = [&] {
    EXPECT_EQ(Tag("kept"), kept);
    EXPECT_EQ(Tag("a"), kept + 1);
    EXPECT_EQ(Namespace("n:1"), kept + 2);
  };
  expect_versions();
  EXPECT_FALSE(store_->stats().healthy);
  EXPECT_GT(store_->stats().write_errors, 0);

  files_->Heal();
  ASSERT_TRUE(Recovers());
  expect_versions();
  EXPECT_EQ(Invalidate("b"), kept + 3);
  EXPECT_THAT(Log(), ::testing::ElementsAre(HasSubstr("cannot be written"),
                                            HasSubstr("recovered")));
  LosePower();
  Open();
  expect_versions();
}

TEST_P(DiskFailureTest, ReadsNeverFailOrGoBackWhileTheDatabaseReopens) {
  std::atomic<bool> stop = false;
  std::thread reader([&] {
    for (Version last = 0; !stop;) {
      const auto read = BeginRead({"a"}).Wait();
      ASSERT_EQ(read.status(), absl::OkStatus());
      ASSERT_GE(read->tags[0], last);
      last = read->tags[0];
    }
  });
  files_->Fail(GetParam());
  EXPECT_FALSE(TryInvalidate("a").ok());
  files_->Fail(Fault::kManifestError);
  const int failures = files_->failures();
  EXPECT_TRUE(Eventually([&] { return files_->failures() > failures; }));
  EXPECT_FALSE(TryInvalidate("a").ok());
  files_->Heal();
  EXPECT_TRUE(Recovers());
  stop = true;
  reader.join();
}

TEST_P(DiskFailureTest, CloseReportsTheLossAndItsVersionsAreNotReused) {
  files_->Fail(GetParam());
  EXPECT_FALSE(TryInvalidate("a").ok());
  EXPECT_FALSE(TryInvalidate("a").ok());
  const Version shown = Tag("a");
  EXPECT_TRUE(absl::IsUnavailable(store_->Close()));
  LosePower();
  Open();
  EXPECT_GT(Invalidate("a"), shown);
}

TEST_P(DiskFailureTest, TooManyUnwrittenNamesBecomeAFlush) {
  const Version before = Tag("bystander");
  files_->Fail(GetParam());
  const auto names = ManyNames("t", 5000, 1000);
  EXPECT_FALSE(Begin(Scope::kTag, names).Wait().ok());
  const Version after = Tag(names[0]);
  EXPECT_GT(after, before);
  EXPECT_EQ(Tag("bystander"), after);
  files_->Heal();
  EXPECT_EQ(store_->Close(), absl::OkStatus());
  Open();
  EXPECT_EQ(Tag(names[0]), after);
}

// Big enough batches that the fault also lands in flushes of the write buffer.
TEST_P(DiskFailureTest, AFaultAtAnyStepOfABusyStoreLosesNothing) {
  for (int step = 0; step < 24; step += 3) {
    SCOPED_TRACE(step);
    const auto names = ManyNames("t", 2500, 1000);
    files_->Fail(GetParam(), step);
    while (Begin(Scope::kTag, names).Wait().ok()) {
    }
    const Version shown = Tag(names[0]);
    files_->Heal();
    ASSERT_EQ(store_->Close(), absl::OkStatus());
    LosePower();
    ASSERT_NO_FATAL_FAILURE(Open());
    EXPECT_EQ(Tag(names[0]), shown);
  }
}

INSTANTIATE_TEST_SUITE_P(Faults, DiskFailureTest,
                         ::testing::Values(Fault::kNoSpace, Fault::kIoError,
                                           Fault::kSyncError),
                         [](const auto& test) {
                           if (test.param == Fault::kNoSpace) return "NoSpace";
                           return test.param == Fault::kIoError ? "IoError"
                                                                : "SyncError";
                         });

}  // namespace
}  // namespace depcache::storage
