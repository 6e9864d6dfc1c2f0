#include <csignal>
#include <functional>
#include <future>
#include <stdexcept>
#include <thread>
#include <vector>

#include "tests/client/client_fixture.h"

namespace depcache::test {
namespace {

class Compute : public ClientFixture {
 protected:
  void SetUp() override {
    ClientFixture::SetUp();
    client_ = NewClient({.clock = clock_});
  }

  // Computes "v" for `key`, running `body` in the loader.
  std::string Fill(
      const std::string& key, std::function<void()> body = [] {},
      const ComputeOptions& options = {}) {
    const auto loader = [&] {
      body();
      return "v";
    };
    return client_->GetOrCompute(key, loader, options).value();
  }

  void ExpectUnstored(std::function<void()> body) {
    EXPECT_EQ(Fill("outer", [&] { Fill("middle", body); }), "v");
    for (const char* key : {"outer", "middle"}) {
      EXPECT_EQ(Value(key), "(miss)");
      EXPECT_FALSE(client_->Inspect(key)->leased());
    }
  }

  void TakeLease(const std::string& key) {
    ASSERT_TRUE(client_->Get(key, {.lease = seconds(300)})->lease_granted);
  }

  std::shared_ptr<SleepLog> clock_ = std::make_shared<SleepLog>();
};

TEST_F(Compute, AHitDoesNotRunTheLoader) {
  Fill("k");
  EXPECT_EQ(Fill("k", [] { ADD_FAILURE(); }), "v");
}

TEST_F(Compute, EveryKindOfReadBecomesADependency) {
  for (const char* key : {"get", "batch", "async", "untracked"})
    Store(key, "1");
  Fill("page", [&] {
    Value("get");
    Value("page");
    EXPECT_TRUE(client_->BatchGet({"batch"}).ok());
    std::promise<void> done;
    client_->GetAsync("async", {}, [&](auto) { done.set_value(); });
    done.get_future().wait();
    Fill("nested", [] {}, {.tags = {"t"}});
    const Untracked untracked;
    Value("untracked");
  });
  std::vector<std::string> keys;
  const v1::InspectResponse page = client_->Inspect("page").value();
  for (const auto& edge : page.dependencies().listed())
    keys.push_back(edge.key());
  EXPECT_THAT(
      keys, ::testing::UnorderedElementsAre("get", "batch", "async", "nested"));
  ASSERT_TRUE(client_->InvalidateTag({"t"}).ok());
  EXPECT_EQ(Value("page"), "(miss)");
}

TEST_F(Compute, NothingIsStoredAroundAnUnreliableRead) {
  ExpectUnstored([&] { Value("missing"); });
  ExpectUnstored([&] { client_->BatchGet({""}).IgnoreError(); });
  ExpectUnstored([&] {
    for (const char* value : {"1", "2"}) {
      Store("changing", value);
      Value("changing");
    }
  });
  ExpectUnstored([&] {
    Fill("refused", [&] { client_->InvalidateTag({"t"}).IgnoreError(); },
         {.tags = {"t"}});
  });
  Store("old", "1", {.tags = {"soft"}});
  ASSERT_TRUE(client_->InvalidateTag({"soft"}, {seconds(300)}).ok());
  ExpectUnstored(
      [&] { EXPECT_TRUE(client_->Get("old", {seconds(300)})->stale); });
}

TEST_F(Compute, AFailedLoaderGivesTheLeaseUp) {
  const auto fail = [] { return absl::DataLossError("no database"); };
  EXPECT_EQ(client_->GetOrCompute("k", fail).status(), fail());
  EXPECT_FALSE(client_->Inspect("k")->leased());
  EXPECT_THROW(Fill("k", [] { throw std::runtime_error("thrown"); }),
               std::runtime_error);
  EXPECT_FALSE(client_->Inspect("k")->leased());
}

TEST_F(Compute, AWaiterTakesTheHoldersValue) {
  TakeLease("k");
  clock_->on_sleep = [&] {
    if (clock_->sleeps.size() == 3) Store("k", "theirs");
  };
  EXPECT_EQ(Fill("k"), "theirs");
  ASSERT_EQ(clock_->sleeps.size(), 3U);
  EXPECT_GT(clock_->sleeps[2], clock_->sleeps[0]);
}

TEST_F(Compute, AWaiterComputesAfterItsLongestWait) {
  TakeLease("k");
  EXPECT_EQ(Fill("k", [] {}, {.max_wait = seconds(2)}), "v");
  EXPECT_EQ(clock_->now.time_since_epoch(), seconds(2));
  EXPECT_EQ(Value("k"), "v");
}

TEST_F(Compute, OthersGetTheStaleValueWhileOneRecomputes) {
  const ComputeOptions tolerant{.max_staleness = seconds(300)};
  Store("k", "old", {.tags = {"t"}});
  ASSERT_TRUE(client_->InvalidateTag({"t"}, {seconds(300)}).ok());
  const auto other = [&] {
    EXPECT_EQ(NewClient()
                  ->GetOrCompute(
                      "k", [] { return ""; }, tolerant)
                  .value(),
              "old");
  };
  EXPECT_EQ(Fill("k", other, tolerant), "v");
  EXPECT_EQ(Value("k"), "v");
}

TEST_F(Compute, AKeyInsideItsOwnLoaderIsAnError) {
  Fill("k", [&] {
    EXPECT_TRUE(absl::IsFailedPrecondition(
        client_->GetOrCompute("k", [] { return ""; }).status()));
  });
}

TEST_F(Compute, AWriteDuringTheLoadWins) {
  Fill("k", [&] { Store("k", "new"); });
  EXPECT_EQ(Value("k"), "new");
}

TEST_F(Compute, TagsCanBeAddedOnlyInALoader) {
  EXPECT_TRUE(absl::IsFailedPrecondition(AddTags({"t"})));
  Fill("k", [] {
    const Untracked untracked;
    EXPECT_TRUE(AddTags({"t"}).ok());
  });
  EXPECT_THAT(client_->Inspect("k")->tags(), ElementsAre("t"));
}

TEST_F(Compute, AFailedLeaseSendsWaitersToTheirLoaders) {
  const GetResult held = client_->Get("k", {.lease = seconds(300)}).value();
  EXPECT_TRUE(client_->FailLease("k", held.fill_token).value());
  TakeLease("k");
  EXPECT_EQ(Fill("k"), "v");
  EXPECT_TRUE(clock_->sleeps.empty());
}

TEST_F(Compute, ALoaderOfManyThatReadsOneOfItsKeysStoresNothing) {
  const auto load = [&](const std::vector<std::string>& /*missing*/) {
    Store("a", "theirs");
    return Client::Values{{"b", "from " + Value("a")}, {"unasked", "v"}};
  };
  EXPECT_EQ(client_->GetOrComputeMany({"a", "b"}, load).value(),
            (Client::Values{{"b", "from theirs"}}));
  EXPECT_EQ(Value("b"), "(miss)");
}

TEST_F(Compute, AGoodValueThatReplacedGarbledBytesMeanwhileIsKept) {
  Store("k", "garbled");
  const auto decodes = [&](std::string_view value) {
    if (value == "garbled") Store("k", "theirs");
    return value != "garbled";
  };
  EXPECT_EQ(Fill("k", [] { ADD_FAILURE(); }, {.decodes = decodes}), "theirs");
}

TEST_F(Compute, AnAsyncReadThatWasSlowStillGetsTheLeaseAndARightlyDatedToken) {
  const GetOptions dated{.lease = seconds(300), .source_age = milliseconds(1)};
  // The server must be older than the second margin, or it refuses any fill.
  std::this_thread::sleep_for(seconds(1));
  ASSERT_TRUE(client_->Get("k").ok());
  std::promise<GetResult> answer;
  server_.Signal(SIGSTOP);
  // A callback holds the client's thread up, and so the read behind it.
  client_->GetAsync("other", {}, [&](auto) {
    EXPECT_TRUE(client_->InvalidateTag({"t"}).ok());
    std::this_thread::sleep_for(milliseconds(200));
  });
  client_->GetAsync("k", dated, [&](absl::StatusOr<GetResult> read) {
    answer.set_value(read.value_or(GetResult()));
  });
  server_.Signal(SIGCONT);
  const GetResult read = answer.get_future().get();
  EXPECT_TRUE(read.lease_granted);
  const SetOptions fill{.tags = {"t"}, .fill_token = read.fill_token};
  EXPECT_EQ(client_->Set("k", "old", fill)->outcome, SetOutcome::kStaleFill);
}

TEST_F(Compute, ASourceAgeMayBeHugeButNotNegative) {
  EXPECT_EQ(Fill("k", [] {}, {.source_age = Duration::max()}), "v");
  EXPECT_EQ(Value("k"), "(miss)");
  EXPECT_TRUE(absl::IsInvalidArgument(
      client_->Get("k", {.source_age = -milliseconds(1)}).status()));
}

TEST_F(Compute, ManyKeysMayNeedSeveralMessages) {
  Client::Values values{{"large", std::string(1 << 20, 'x')}};
  std::vector<std::string> keys{"large"};
  for (int i = 0; i < 3000; ++i)
    values[keys.emplace_back(std::to_string(i))] = "v";
  int loads = 0;
  const auto load = [&](const std::vector<std::string>& /*missing*/) {
    ++loads;
    return values;
  };
  for (int i = 0; i < 2; ++i) {
    EXPECT_TRUE(client_->GetOrComputeMany(keys, load).value() == values);
  }
  EXPECT_EQ(loads, 1);
}

TEST_F(Compute, AMistakeIsReportedButAnOutageIsNot) {
  const auto load = [] { return "v"; };
  EXPECT_TRUE(absl::IsInvalidArgument(
      client_->GetOrCompute("k", load, {.tags = {""}}).status()));
  EXPECT_FALSE(client_->Inspect("k")->leased());
  server_.Stop(SIGKILL);
  EXPECT_EQ(Fill("k"), "v");
  EXPECT_TRUE(clock_->sleeps.empty());
}

}  // namespace
}  // namespace depcache::test
