// The rules of the near cache, with a scripted Hold stream, scripted answers to
// reads, and a clock that the test moves.

#include <atomic>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "clients/cpp/src/near/near_cache.h"
#include "tests/client/client_fixture.h"
#include "tests/client/scripted_server.h"

namespace depcache::test {
namespace {

using internal::Copies;
using internal::NearCache;
using ::testing::Contains;
using ::testing::UnorderedElementsAre;

std::atomic<Duration> boot_time;

class Holds : public ::testing::Test {
 protected:
  static constexpr int64_t kRoom = 4;
  // Of a copy with a key and a value of one byte each.
  static constexpr int64_t kCost = Copies::kOverhead + 2;

  // A read on its way.
  struct Asked {
    v1::Operation operation;
    NearCache::Marks marks;
    uint64_t holder() const { return operation.get().holder(); }
  };

  void SetUp() override {
    boot_time = Duration(0);
    AwaitHolder(1);
  }

  void AwaitHolder(uint64_t number) {
    ASSERT_TRUE(Eventually([&] {
      const Asked read = Ask("?");
      Answer(read, 0);
      return read.holder() == number;
    }));
  }

  Asked Ask(const std::string& key) {
    Asked read;
    read.operation.mutable_get()->set_key(key);
    read.marks = near_.AskForHolds(read.operation, route_);
    return read;
  }

  static v1::OperationResult Hit(uint64_t hold,
                                 const std::string& value = "v") {
    v1::OperationResult result;
    result.mutable_get()->set_found(true);
    result.mutable_get()->set_value(value);
    result.mutable_get()->set_hold(hold);
    return result;
  }
  void Answer(const Asked& read, const v1::OperationResult& result) {
    near_.NoteResult(read.operation, result, read.marks);
  }
  void Answer(const Asked& read, uint64_t hold,
              const std::string& value = "v") {
    Answer(read, Hit(hold, value));
  }
  bool Has(const std::string& key) { return near_.Find(key).has_value(); }

  // Returns when the client has confirmed it. No key means all.
  void Recall(const std::string& key) {
    v1::HoldResponse response;
    response.set_recall(++recalls_);
    response.set_all(key.empty());
    if (!key.empty()) response.add_keys(key);
    server_.Say(response);
    ASSERT_TRUE(Eventually([&] { return Heard().recalled() == recalls_; }));
  }

  // Returns when the client has sent what is due by then.
  void PassTo(Duration time) {
    boot_time = time;
    Recall("?");
  }

  v1::HoldRequest Heard() { return server_.Look().heard; }

  ScriptedServer server_;
  const ClientOptions options_{.near_bytes = kRoom * kCost};
  const internal::Dialer dialer_ = internal::Dialer::Create(options_).value();
  internal::Route route_{dialer_,
                         {.addresses = {server_.address()},
                          .timeout = seconds(30),
                          .admit = {},
                          .on_probed = {}}};
  NearCache near_{dialer_, options_, [] { return boot_time.load(); }};
  uint64_t recalls_ = 0;
};

TEST_F(Holds, ARecallDropsItsKeysBeforeItIsConfirmed) {
  Answer(Ask("a"), 1);
  Answer(Ask("b"), 2);
  Recall("a");
  EXPECT_FALSE(Has("a"));
  EXPECT_TRUE(Has("b"));
  const Asked slow = Ask("c");
  Recall("");
  Answer(slow, 3);
  EXPECT_FALSE(Has("b") || Has("c"));
  EXPECT_EQ(near_.Counters().recalls, 2);
  PassTo(seconds(1));
  EXPECT_THAT(Heard().release(), UnorderedElementsAre(1, 2, 3));
}

TEST_F(Holds, AnOvertakenAnswerCannotUseTheMarkOfALaterRead) {
  const Asked slow = Ask("k");
  Recall("k");
  const Asked later = Ask("k");
  Answer(slow, 1, "old");
  EXPECT_FALSE(Has("k"));
  Answer(later, 2, "new");
  EXPECT_EQ(near_.Find("k").value().value, "new");
  PassTo(seconds(1));
  EXPECT_THAT(Heard().release(), ElementsAre(1));
}

TEST_F(Holds, EveryReadOfAKeyNamesTheHolderButOnlyOneIsKept) {
  const Asked first = Ask("k");
  EXPECT_EQ(first.holder(), 1);
  const Asked second = Ask("k");
  EXPECT_EQ(second.holder(), 1);
  Answer(second, 7);
  EXPECT_FALSE(Has("k"));
  Answer(first, v1::OperationResult());
  Answer(Ask("k"), 1);
  EXPECT_TRUE(Has("k"));
  PassTo(seconds(1));
  EXPECT_THAT(Heard().release(), ElementsAre(7));
}

TEST_F(Holds, OnlyAFreshHitWithAHoldIsKept) {
  Answer(Ask("a"), 0);
  v1::OperationResult stale = Hit(1);
  stale.mutable_get()->set_stale(true);
  Answer(Ask("b"), stale);
  EXPECT_EQ(near_.Counters().copies, 0);
}

TEST_F(Holds, TimeCountsFromWhenThePingWasSent) {
  Answer(Ask("k"), 1);
  PassTo(seconds(333));
  EXPECT_EQ(Heard().ping(), 1);
  PassTo(seconds(400));
  EXPECT_EQ(Heard().ping(), 2);
  boot_time = seconds(700);
  server_.Say(ScriptedServer::Pong(2));
  Recall("?");
  boot_time = seconds(1299);
  EXPECT_TRUE(Has("k"));
  boot_time = seconds(1300);
  EXPECT_FALSE(Has("k"));
}

TEST_F(Holds, APongAfterTheTimeHasRunOutRevivesNothing) {
  Answer(Ask("k"), 1);
  const Asked slow = Ask("s");
  // A pong in time would last until 1,700.
  PassTo(seconds(800));
  boot_time = seconds(900);
  server_.Say(ScriptedServer::Pong(2));
  ASSERT_TRUE(Eventually([&] { return Heard().leave(); }));
  EXPECT_EQ(near_.Counters().copies, 0);
  AwaitHolder(2);
  Answer(slow, 2);
  EXPECT_FALSE(Has("k") || Has("s"));
  Answer(Ask("k"), 3);
  EXPECT_TRUE(Has("k"));
}

TEST_F(Holds, ABrokenStreamTakesItsCopiesAndMarks) {
  Answer(Ask("k"), 1);
  const Asked slow = Ask("s");
  server_.BreakStream();
  AwaitHolder(2);
  Answer(slow, 2);
  EXPECT_EQ(near_.Counters().copies, 0);
  PassTo(seconds(1));
  EXPECT_THAT(Heard().release(), ElementsAre()) << "they were another holder's";
}

TEST_F(Holds, AHoldTimeCountsFromWhenTheReadWasSent) {
  const Asked read = Ask("k");
  boot_time = seconds(50);
  v1::OperationResult brief = Hit(1);
  brief.mutable_get()->mutable_hold_time()->set_seconds(100);
  Answer(read, brief);
  boot_time = seconds(89);
  EXPECT_TRUE(Has("k"));
  boot_time = seconds(90);
  EXPECT_FALSE(Has("k"));
  brief.mutable_get()->set_hold(2);
  brief.mutable_get()->mutable_hold_time()->Clear();
  Answer(Ask("k"), brief);
  EXPECT_FALSE(Has("k"));
  PassTo(seconds(100));
  EXPECT_THAT(Heard().release(), Contains(1));
}

TEST_F(Holds, EvictionKeepsTheBoundAndSparesWhatIsRead) {
  uint64_t hold = 0;
  for (const char* key : {"a", "b", "c", "d"}) Answer(Ask(key), ++hold);
  EXPECT_TRUE(Has("a"));
  Answer(Ask("e"), 5, "vv");
  Answer(Ask("f"), 6, std::string(kRoom * kCost, 'v'));
  EXPECT_EQ(near_.Counters().bytes, 3 * kCost + 1);
  EXPECT_TRUE(Has("a") && Has("d") && Has("e"));
  PassTo(seconds(1));
  EXPECT_THAT(Heard().release(), UnorderedElementsAre(2, 3, 6));
}

TEST_F(Holds, ManyReleasesDoNotWaitForAPing) {
  const uint64_t many = internal::Holder::kManyReleases;
  for (uint64_t hold = 1; hold <= many + kRoom; ++hold) {
    Answer(Ask(std::to_string(hold)), hold);
  }
  EXPECT_TRUE(Eventually([&] { return Heard().release_size() >= int{many}; }));
}

TEST_F(Holds, AHoldIsListedOnceForEachSecondInWhichItWasUsed) {
  Answer(Ask("a"), 1);
  Answer(Ask("b"), 2);
  EXPECT_TRUE(Has("a") && Has("a"));
  PassTo(seconds(1));
  PassTo(seconds(2));
  EXPECT_THAT(Heard().used(), ElementsAre(1));
  EXPECT_TRUE(Has("b") && Has("a"));
  PassTo(seconds(3));
  EXPECT_THAT(Heard().used(), ElementsAre(1, 2, 1));
}

TEST_F(Holds, AnOwnChangeDropsTheCopyAndTheMark) {
  std::vector<v1::Operation> changes(4);
  changes[0].mutable_set()->set_key("k");
  changes[1].mutable_delete_()->set_key("k");
  changes[2].mutable_touch()->set_key("k");
  changes[3].mutable_increment()->set_key("k");
  for (const v1::Operation& change : changes) {
    Answer(Ask("k"), 1);
    EXPECT_TRUE(Has("k"));
    near_.NoteSending(change);
    EXPECT_FALSE(Has("k"));
    const Asked slow = Ask("k");
    near_.NoteSending(change);
    Answer(slow, 2);
    EXPECT_FALSE(Has("k"));
  }
}

TEST_F(Holds, AFillThatLacksADependencyDropsTheCopiesOfAll) {
  Answer(Ask("a"), 1);
  Answer(Ask("b"), 2);
  v1::Operation fill;
  fill.mutable_set()->add_depends_on()->set_key("a");
  v1::OperationResult result;
  result.mutable_set()->set_outcome(v1::SET_OUTCOME_STORED);
  near_.NoteResult(fill, result);
  EXPECT_TRUE(Has("a"));
  result.mutable_set()->set_outcome(v1::SET_OUTCOME_DEPENDENCY_MISSING);
  near_.NoteResult(fill, result);
  EXPECT_FALSE(Has("a"));
  EXPECT_TRUE(Has("b"));
}

TEST_F(Holds, ClosingDropsEverythingAndLeaves) {
  Answer(Ask("k"), 1);
  const Asked slow = Ask("s");
  near_.Close();
  Answer(slow, 2);
  EXPECT_EQ(near_.Counters().copies, 0);
  EXPECT_TRUE(Eventually([&] { return Heard().leave(); }));
  EXPECT_EQ(Ask("k").holder(), 0);
}

TEST_F(Holds, RacingReadersNeverSeeAValueFromBeforeAConfirmedRecall) {
  std::atomic<int> written = 0;
  std::atomic<int> confirmed = 0;
  std::vector<std::jthread> readers;
  for (const char* other : {"a", "b", "c"}) {
    readers.emplace_back([&, other](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        const int least = confirmed;
        if (const auto copy = near_.Find("k")) {
          ASSERT_GE(std::stoi(copy->value), least);
        }
        for (const char* key : {"k", other}) {
          const Asked read = Ask(key);
          const int value = written;
          std::this_thread::yield();
          Answer(read, read.holder(), std::to_string(value));
        }
      }
    });
  }
  for (int i = 1; i <= 20; ++i) {
    EXPECT_TRUE(Eventually([&] { return Has("k"); }));
    written = i;
    Recall("k");
    confirmed = i;
  }
}

}  // namespace
}  // namespace depcache::test
