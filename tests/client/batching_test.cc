#include <atomic>
#include <future>
#include <thread>
#include <vector>

#include "tests/client/client_fixture.h"
#include "tests/client/loopback_server.h"

namespace depcache::test {
namespace {

std::future<absl::StatusOr<GetResult>> GetLater(Client& client,
                                                const std::string& key,
                                                GetOptions options = {}) {
  auto promise = std::make_shared<std::promise<absl::StatusOr<GetResult>>>();
  auto future = promise->get_future();
  client.GetAsync(key, options, [promise](absl::StatusOr<GetResult> result) {
    promise->set_value(std::move(result));
  });
  return future;
}

class Batching : public ClientFixture {};

TEST_F(Batching, EachThreadGetsItsOwnAnswersBesideOthersErrors) {
  Store("count", "0");
  std::vector<std::jthread> threads;
  for (int t = 0; t < 16; ++t) {
    threads.emplace_back([&, key = std::to_string(t)] {
      for (int i = 0; i < 50; ++i) {
        Store(key, key + std::to_string(i));
        EXPECT_TRUE(absl::IsInvalidArgument(client_->Get("").status()));
        EXPECT_TRUE(absl::IsInvalidArgument(client_->Delete("\xff").status()));
        client_->Get(key, {.timeout = Duration(1)}).IgnoreError();
        EXPECT_TRUE(client_->Increment("count").ok());
        EXPECT_EQ(Value(key), key + std::to_string(i));
      }
    });
  }
  threads.clear();
  EXPECT_EQ(Value("count"), "800");
}

TEST_F(Batching, AReadThatOverflowsASharedResponseIsRepeatedAlone) {
  constexpr size_t kSize = 15 << 20;
  Store("big", std::string(kSize, 'x'));
  std::vector<std::future<absl::StatusOr<GetResult>>> reads;
  // Calls made within a callback always share a message.
  std::promise<void> issued;
  client_->GetAsync("first", {}, [&](auto) {
    for (int i = 0; i < 6; ++i) reads.push_back(GetLater(*client_, "big"));
    issued.set_value();
  });
  issued.get_future().wait();
  for (auto& read : reads) EXPECT_EQ(read.get().value().value.size(), kSize);
}

TEST_F(Batching, ACallbackMayMakeABlockingCall) {
  std::promise<bool> stored;
  client_->GetAsync(
      "k", {}, [&](auto) { stored.set_value(client_->Set("k", "v").ok()); });
  EXPECT_TRUE(stored.get_future().get());
}

// Echoes keys. The key "hang" silences a stream, and "break" ends it.
class ScriptedStream : public ::testing::Test,
                       public v1::CacheService::Service {
 protected:
  void SetUp() override {
    client_ =
        Client::Create({.address = server_.address(), .timeout = seconds(30)})
            .value();
  }

  grpc::Status Pipeline(
      grpc::ServerContext* /*context*/,
      grpc::ServerReaderWriter<v1::PipelineResponse, v1::PipelineRequest>*
          stream) override {
    for (v1::PipelineRequest request; stream->Read(&request);) {
      ++messages_;
      v1::PipelineResponse response;
      for (const v1::Operation& op : request.operations()) {
        if (op.get().key() == "break" || op.increment().key() == "break") {
          return {grpc::StatusCode::UNAVAILABLE, "broken"};
        }
        response.add_results()->mutable_get()->set_fill_token(op.get().key());
      }
      if (request.operations(0).get().key() != "hang") stream->Write(response);
    }
    return grpc::Status::OK;
  }

  std::atomic<int> messages_ = 0;
  test::LoopbackServer server_{*this};
  std::unique_ptr<Client> client_;
};

TEST_F(ScriptedStream, WaitingCallsShareMessagesOfBoundedSize) {
  std::atomic<int> right = 0;
  client_->GetAsync("first", {}, [&](auto) {
    for (int i = 0; i < 2000; ++i) {
      const std::string key = std::to_string(i);
      client_->GetAsync(key, {}, [&, key](absl::StatusOr<GetResult> result) {
        right += result.ok() && result->fill_token == key;
      });
    }
  });
  EXPECT_TRUE(Eventually([&] { return right == 2000; }));
  EXPECT_EQ(messages_, 3);
  client_.reset();
}

TEST_F(ScriptedStream, OnlyAPlainReadIsSentAgain) {
  EXPECT_TRUE(absl::IsUnavailable(client_->Increment("break").status()));
  EXPECT_EQ(messages_, 1);
  EXPECT_FALSE(client_->Get("break", {.lease = seconds(1)}).ok());
  EXPECT_EQ(messages_, 2);
  EXPECT_FALSE(client_->Get("break").ok());
  EXPECT_EQ(messages_, 4);
}

TEST_F(ScriptedStream, ASilentStreamIsReplacedAndItsCallEndsWithTheClient) {
  auto hung = GetLater(*client_, "hang", {.timeout = Duration::max()});
  ASSERT_TRUE(Eventually([&] { return messages_ == 1; }));
  EXPECT_EQ(client_->Get("next").value().fill_token, "next");
  client_.reset();
  EXPECT_TRUE(absl::IsCancelled(hung.get().status()));
}

TEST_F(ScriptedStream, AnUnansweredCallEndsAtItsDeadline) {
  EXPECT_TRUE(absl::IsDeadlineExceeded(
      client_->Get("hang", {.timeout = milliseconds(50)}).status()));
}

}  // namespace
}  // namespace depcache::test
