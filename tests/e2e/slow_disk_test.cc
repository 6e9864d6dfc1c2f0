// Only an acknowledgement waits for the disk. The server has one thread here,
// so a call that blocked it would hang the test.

#include <atomic>
#include <future>
#include <utility>

#include "rocksdb/file_system.h"
#include "tests/e2e/in_process_test.h"

namespace depcache::test {
namespace {

// The real file system, whose syncs wait while it is stalled.
class StallingDisk final : public rocksdb::FileSystemWrapper {
 public:
  StallingDisk() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}

  void Stall() { stalled_ = true; }
  void Resume() {
    stalled_ = false;
    stalled_.notify_all();
  }

  const char* Name() const override { return "StallingDisk"; }
  rocksdb::IOStatus NewWritableFile(
      const std::string& name, const rocksdb::FileOptions& options,
      std::unique_ptr<rocksdb::FSWritableFile>* file,
      rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status =
        target()->NewWritableFile(name, options, file, debug);
    if (status.ok()) *file = std::make_unique<File>(std::move(*file), stalled_);
    return status;
  }

 private:
  class File final : public rocksdb::FSWritableFileOwnerWrapper {
   public:
    File(std::unique_ptr<FSWritableFile> file, std::atomic<bool>& stalled)
        : FSWritableFileOwnerWrapper(std::move(file)), stalled_(stalled) {}

    rocksdb::IOStatus Sync(const rocksdb::IOOptions& options,
                           rocksdb::IODebugContext* debug) override {
      stalled_.wait(true);
      return target()->Sync(options, debug);
    }

   private:
    std::atomic<bool>& stalled_;
  };

  std::atomic<bool> stalled_ = false;
};

class SlowDisk : public InProcessTest {
 protected:
  static constexpr const char* kInvalidate =
      "operations { invalidate_tag { tags: 't' } }";

  void SetUp() override {
    options_.file_system = disk_;
    InProcessTest::SetUp();
    Set("tagged", "v", "tags: 't'");
    disk_->Stall();
  }
  void TearDown() override {
    disk_->Resume();
    InProcessTest::TearDown();
  }

  bool AwaitInvalidations(int64_t count) {
    return Eventually([&] { return Stats().tag_invalidations() >= count; });
  }

  std::shared_ptr<StallingDisk> disk_ = std::make_shared<StallingDisk>();
};

TEST_F(SlowDisk, AnInvalidationActsAtOnceAndIsAcknowledgedAfterTheSync) {
  auto call = std::async(std::launch::async, [&] {
    return Try(&Stub::InvalidateTag, "tags: 't'");
  });
  EXPECT_TRUE(Eventually([&] { return !Get("tagged").found(); }));
  Set("other");
  EXPECT_EQ(call.wait_for(std::chrono::seconds(0)),
            std::future_status::timeout);
  disk_->Resume();
  EXPECT_TRUE(call.get().ok());
}

TEST_F(SlowDisk, APipelineRunsLaterMessagesAndTheirInvalidationsShareSyncs) {
  const int64_t syncs = Stats().disk_syncs();
  PipelineStream stream(stub());
  for (int i = 0; i < 10; ++i) stream.Send(Repeat(10, kInvalidate));
  stream.Send("operations { set { key: 'later' } }");
  EXPECT_TRUE(Eventually([&] { return Get("later").found(); }));

  disk_->Resume();
  for (int i = 0; i < 10; ++i)
    EXPECT_TRUE(stream.Receive().results().at(9).has_invalidate_tag());
  EXPECT_TRUE(stream.Receive().results().at(0).has_set());
  EXPECT_LE(Stats().disk_syncs() - syncs, 2);
  EXPECT_TRUE(stream.Finish().ok());
}

TEST_F(SlowDisk, APipelineStopsReadingWhenTooManyResponsesWait) {
  constexpr int kMessages = 400;
  constexpr int kWaitingLimit = 256;
  PipelineStream stream(stub());
  for (int i = 0; i < kMessages; ++i) stream.Send(kInvalidate);
  ASSERT_TRUE(AwaitInvalidations(kWaitingLimit));
  for (int i = 0; i < 20; ++i)
    EXPECT_EQ(Stats().tag_invalidations(), kWaitingLimit);

  disk_->Resume();
  for (int i = 0; i < kMessages; ++i)
    EXPECT_EQ(stream.Receive().results_size(), 1);
  EXPECT_TRUE(stream.Finish().ok());
}

TEST_F(SlowDisk, CancelledCallsStillBecomeDurable) {
  const int64_t before = Set("marker");
  PipelineStream stream(stub());
  stream.Send(kInvalidate);
  CallContext context;
  auto call = std::async(std::launch::async, [&] {
    v1::InvalidateTagResponse response;
    return stub().InvalidateTag(
        &context, Proto<v1::InvalidateTagRequest>("tags: 'u'"), &response);
  });
  EXPECT_TRUE(AwaitInvalidations(2));
  stream.Cancel();
  context.TryCancel();
  EXPECT_EQ(stream.Finish().error_code(), grpc::CANCELLED);
  EXPECT_EQ(call.get().error_code(), grpc::CANCELLED);
  EXPECT_TRUE(Get("marker").found());

  disk_->Resume();
  // GetVersions shows a version once it is on disk.
  EXPECT_TRUE(Eventually(
      [&] { return TagVersion("t") > before && TagVersion("u") > before; }));
}

TEST_F(SlowDisk, ShutdownOutlastsACallThatTheDiskAnswersLate) {
  PipelineStream stream(stub());
  stream.Send(kInvalidate);
  ASSERT_TRUE(AwaitInvalidations(1));
  auto stopping = std::async(std::launch::async, [&] { server_.reset(); });
  EXPECT_FALSE(stream.Finish().ok());
  EXPECT_EQ(stopping.wait_for(std::chrono::seconds(0)),
            std::future_status::timeout);
  disk_->Resume();
}

}  // namespace
}  // namespace depcache::test
