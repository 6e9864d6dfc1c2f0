#include "tests/versions/store_fixture.h"

namespace depcache::storage {
namespace {

class QueuesTest : public StoreFixture {
 protected:
  void SetUp() override { Open(); }

  Pending<Version> StallOn(const std::string& tag) {
    files_->HoldSyncs(true);
    Pending<Version> pending = Begin(Scope::kTag, {tag});
    EXPECT_TRUE(Eventually([&] { return files_->held_syncs() > 0; }));
    return pending;
  }
};

TEST_F(QueuesTest, AVersionShowsOnlyAfterItsSyncAndReadsDoNotWaitForIt) {
  const Version before = Invalidate("a");
  const auto pending = StallOn("a");
  EXPECT_EQ(Tag("a"), before);
  EXPECT_TRUE(BeginRead(ManyNames("t", 1000, 10)).Wait().ok());
  EXPECT_FALSE(pending.ready());
  files_->HoldSyncs(false);
  const Version after = pending.Wait().value();
  EXPECT_EQ(Tag("a"), after);
}

TEST_F(QueuesTest, InvalidationsThatWaitTogetherShareASync) {
  const int64_t syncs = store_->stats().syncs;
  std::vector<Pending<Version>> calls = {StallOn("a")};
  for (int i = 0; i < 100; ++i) calls.push_back(Begin(Scope::kTag, {"a"}));
  files_->HoldSyncs(false);
  Version expected = calls[0].Wait().value();
  for (const auto& call : calls) EXPECT_EQ(call.Wait().value(), expected++);
  EXPECT_EQ(store_->stats().syncs, syncs + 2);
}

TEST_F(QueuesTest, AStalledDiskFillsTheQueueUntilItMoves) {
  Pending<Version> last = StallOn("a");
  for (int i = 0; i < 20 && store_->CheckRoom().ok(); ++i) {
    last = Begin(Scope::kTag, ManyNames("t", 1000, 1000));
  }
  EXPECT_TRUE(absl::IsResourceExhausted(store_->CheckRoom()));
  files_->HoldSyncs(false);
  EXPECT_TRUE(last.Wait().ok());
  EXPECT_EQ(store_->CheckRoom(), absl::OkStatus());
}

TEST_F(QueuesTest, AColdReadLeavesTheCallingThreadAndAWarmOneDoesNot) {
  const auto names = ManyNames("t", 1000, 100);
  const Version version = Begin(Scope::kTag, names).Wait().value();
  Open();
  files_->HoldReads(true);
  const auto cold = BeginRead({names[500]});
  ASSERT_TRUE(Eventually([&] { return files_->held_reads() > 0; }));

  Pending<Versions> excess;
  for (int i = 0; i < 20 && !excess.ready(); ++i) {
    excess = BeginRead(ManyNames("t", 1000, 1000));
  }
  ASSERT_TRUE(excess.ready());
  EXPECT_TRUE(absl::IsResourceExhausted(excess.Wait().status()));

  files_->HoldReads(false);
  EXPECT_EQ(cold.Wait()->tags.at(0), version);
  // A compaction may move the record to a new file, where it is cold once more.
  EXPECT_TRUE(Eventually([&] {
    const auto thread = std::make_shared<std::promise<std::thread::id>>();
    store_->Read({names[500]}, {}, {}, [thread](const auto& /*versions*/) {
      thread->set_value(std::this_thread::get_id());
    });
    return thread->get_future().get() == std::this_thread::get_id();
  }));
}

TEST_F(QueuesTest, CloseAnswersEveryWaitingCall) {
  std::vector<Pending<Version>> writes;
  std::vector<Pending<Versions>> reads;
  for (int i = 0; i < 20; ++i) {
    writes.push_back(Begin(Scope::kTag, {"a"}));
    reads.push_back(BeginRead(ManyNames("t", 1000, 10)));
  }
  EXPECT_EQ(store_->Close(), absl::OkStatus());
  for (const auto& call : writes) EXPECT_TRUE(call.ready() && call.Wait().ok());
  for (const auto& call : reads) EXPECT_TRUE(call.ready() && call.Wait().ok());
}

}  // namespace
}  // namespace depcache::storage
