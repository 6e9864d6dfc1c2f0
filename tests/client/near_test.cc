// What is peculiar to this client's near cache. tests/clients has the rest.

#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <functional>
#include <future>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "tests/client/client_fixture.h"
#include "tests/client/scripted_server.h"

namespace depcache::test {
namespace {

class Near : public ClientFixture {
 protected:
  void SetUp() override {
    ASSERT_EQ(server_.Start({{"--near-timeout", "30s"}}), absl::OkStatus());
    client_ = NewClient();
    near_ = NewClient({.near_bytes = 1 << 20});
    Store("k", "v");
    ASSERT_TRUE(GetsCopy(*near_, "k"));
  }

  std::unique_ptr<Client> near_;
};

TEST_F(Near, ACallerCannotChangeACopy) {
  near_->Get("k")->value[0] = 'x';
  EXPECT_EQ(near_->Get("k")->value, "v");
}

TEST_F(Near, CopiesAreMadeWithoutBatchingToo) {
  near_ = NewClient({.batching = false, .near_bytes = 1 << 20});
  ASSERT_TRUE(GetsCopy(*near_, "k"));
  Store("k", "new");
  EXPECT_EQ(near_->Get("k")->value, "new");
}

TEST_F(Near, GetAsyncMakesACopyAndAnswersFromItOnTheClientsThread) {
  Store("async", "v");
  const NearCounters before = near_->GetNearCounters();
  for (int i = 0; i < 2; ++i) {
    std::promise<std::thread::id> thread;
    near_->GetAsync("async", {}, [&](const absl::StatusOr<GetResult>& read) {
      EXPECT_EQ(read.value().value, "v");
      thread.set_value(std::this_thread::get_id());
    });
    EXPECT_NE(thread.get_future().get(), std::this_thread::get_id());
  }
  EXPECT_EQ(near_->GetNearCounters().hits, before.hits + 1);
}

TEST_F(Near, ACallbackThatBlocksDelaysNoRecall) {
  std::promise<void> entered;
  std::promise<void> written;
  near_->GetAsync("k", {}, [&](const absl::StatusOr<GetResult>&) {
    entered.set_value();
    written.get_future().wait();
  });
  entered.get_future().wait();
  EXPECT_TRUE(client_->Set("k", "new", {.timeout = seconds(15)}).ok());
  written.set_value();
  EXPECT_EQ(near_->Get("k")->value, "new");
}

TEST_F(Near, ACopyHidesNoBadRequest) {
  const Duration bad = seconds(-1);
  for (const GetOptions& options :
       {GetOptions{.max_staleness = bad}, GetOptions{.lease = bad},
        GetOptions{.source_age = bad}}) {
    EXPECT_TRUE(absl::IsInvalidArgument(near_->Get("k", options).status()));
  }
  EXPECT_FALSE(near_->BatchGet({"k"}, {.max_staleness = bad}).ok());
  EXPECT_FALSE(near_->BatchGet({"k", ""}).ok());
  EXPECT_FALSE(near_->BatchGet(std::vector<std::string>(10'001, "k")).ok());
}

TEST_F(Near, ALoaderUsesCopiesOnlyForWhatItWillDependOn) {
  int loads = 0;
  const auto in_loader = [&](Client& client,
                             const std::function<bool()>& check) {
    return client
               .GetOrCompute("page" + std::to_string(++loads),
                             [&] { return check() ? "yes" : "no"; })
               .value() == "yes";
  };
  const auto is_near = [&] { return IsNearHit(*near_, "k"); };
  const auto untracked = [&](const std::function<bool()>& check) {
    const Untracked scope;
    return check();
  };
  const auto nested = [&] { return in_loader(*near_, is_near); };
  EXPECT_TRUE(in_loader(*near_, nested));
  EXPECT_TRUE(untracked(nested));
  EXPECT_FALSE(in_loader(*client_, is_near));
  EXPECT_FALSE(in_loader(*near_, [&] { return untracked(is_near); }));
  EXPECT_FALSE(in_loader(*near_, [&] { return untracked(nested); }));
}

TEST_F(Near, AForkedChildGetsErrorsAndLeavesItsParentAlone) {
  auto watcher = near_->Watch().value();
  const pid_t child = fork();
  if (child == 0) {
    absl::Status async;
    near_->GetAsync("k", {}, [&](const auto& read) { async = read.status(); });
    const std::vector<absl::Status> statuses = {
        async,
        near_->Get("k").status(),
        near_->BatchGet({"k", "other"}).status(),
        near_->GetOrCompute("k", [] { return ""; }).status(),
        near_->Set("k", "child").status(),
        near_->Batch({}).status(),
        near_->Flush(),
        near_->Watch().status(),
        watcher->Next().status(),
        Client::Create({.address = server_.address()}).status()};
    watcher = nullptr;
    near_ = nullptr;
    _exit(std::ranges::all_of(statuses, absl::IsFailedPrecondition) ? 0 : 1);
  }
  int status = -1;
  ASSERT_EQ(waitpid(child, &status, 0), child);
  EXPECT_EQ(status, 0);
  EXPECT_TRUE(IsNearHit(*near_, "k"));
  EXPECT_TRUE(client_->Flush().ok());
  EXPECT_EQ(near_->GetNearCounters().recalls, 1);
  EXPECT_FALSE(watcher->Next().value().missed());
}

TEST(NearAgainstAScript, ABatchAsksOnlyForWhatHasNoCopy) {
  ScriptedServer server;
  const auto client = Client::Create({.address = server.address(),
                                      .timeout = seconds(30),
                                      .near_bytes = 1 << 20})
                          .value();
  ASSERT_TRUE(GetsCopy(*client, "kept"));
  server.Change([](ScriptedServer::Script& script) {
    script.value = "new";
    script.reads = 0;
  });
  const auto reads = client->BatchGet({"twice", "kept", "twice"}).value();
  EXPECT_EQ(reads[0].value + reads[1].value + reads[2].value, "newvnew");
  EXPECT_EQ(server.Look().reads, 2);
  EXPECT_TRUE(IsNearHit(*client, "twice"));
  EXPECT_TRUE(
      Eventually([&] { return server.Look().heard.release_size() > 0; }));
  EXPECT_THAT(server.Look().heard.release(), ElementsAre(3));
}

TEST(NearAgainstAScript, AServerWithoutHoldsIsAskedOnceAndWarnedOf) {
  for (const auto code : {grpc::StatusCode::FAILED_PRECONDITION,
                          grpc::StatusCode::UNIMPLEMENTED}) {
    ScriptedServer server;
    server.Change([&](auto& script) { script.hold_status = {code, ""}; });
    std::atomic<int> warnings = 0;
    const auto warn = [&](std::string_view text) {
      EXPECT_THAT(std::string(text), HasSubstr("--near-timeout"));
      ++warnings;
    };
    const auto client = Client::Create({.address = server.address(),
                                        .timeout = seconds(30),
                                        .on_warning = warn,
                                        .near_bytes = 1 << 20})
                            .value();
    EXPECT_TRUE(
        Eventually([&] { return client->Get("k").ok() && warnings > 0; }));
    for (int i = 0; i < 20; ++i) {
      EXPECT_EQ(client->Get("k")->value, "v");
      std::this_thread::sleep_for(milliseconds(5));
    }
    EXPECT_EQ(server.Look().holders, 1);
    EXPECT_EQ(warnings, 1);
  }
}

}  // namespace
}  // namespace depcache::test
