// ListKeys, Watch and GetTop.

#include <string>

#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

// Has begun once it is made.
class WatchStream {
 public:
  explicit WatchStream(Stub& stub, const std::string& request = "")
      : stream_(stub.Watch(&context_, Proto<v1::WatchRequest>(request))) {
    EXPECT_EQ(Receive().ByteSizeLong(), 0);
  }
  ~WatchStream() { context_.TryCancel(); }

  v1::WatchResponse Receive() {
    v1::WatchResponse response;
    EXPECT_TRUE(stream_->Read(&response));
    return response;
  }

 private:
  CallContext context_;
  std::unique_ptr<grpc::ClientReader<v1::WatchResponse>> stream_;
};

using Observing = ServerTest;

TEST_F(Observing, ListKeysGivesDetailsOnRequest) {
  Set("a:1", "12345", "ttl { seconds: 100 } tags: 't'");
  Set("b:1", "v", "tags: 't'");
  const auto plain = Call(&Stub::ListKeys, "prefix: 'a'");
  ASSERT_EQ(plain.keys_size(), 1);
  EXPECT_EQ(plain.keys(0).ShortDebugString(), "key: \"a:1\"");
  const auto full = Call(&Stub::ListKeys, "prefix: 'a' tag: 't' details: true");
  ASSERT_EQ(full.keys_size(), 1);
  EXPECT_EQ(full.keys(0).size(), 5);
  EXPECT_GT(full.keys(0).time_left().seconds(), 0);
  EXPECT_THAT(Try(&Stub::ListKeys, "page_size: -1"),
              FailsWith(grpc::INVALID_ARGUMENT, "page_size"));
  EXPECT_THAT(Try(&Stub::GetTop, "limit: 101"),
              FailsWith(grpc::INVALID_ARGUMENT, "limit"));
}

TEST_F(Observing, WatchReportsKindNameVersionAndGrace) {
  WatchStream watch(stub(), "prefix: 'p'");
  Call(&Stub::InvalidateTag, "tags: 'other'");
  const int64_t version =
      Call(&Stub::InvalidateNamespace, "namespaces: 'p:*' grace { seconds: 5 }")
          .versions(0);
  EXPECT_EQ(watch.Receive().ShortDebugString(),
            "invalidations { kind: INVALIDATION_KIND_NAMESPACE name: \"p\" "
            "version: " +
                std::to_string(version) + " grace { seconds: 5 } }");
  Call(&Stub::Flush, "");
  const v1::Invalidation flush = watch.Receive().invalidations(0);
  EXPECT_EQ(flush.kind(), v1::INVALIDATION_KIND_FLUSH);
  EXPECT_EQ(flush.version(), TagVersion("any"));
}

TEST_F(Observing, AWatcherThatDoesNotReadHoldsNobodyUpAndIsTold) {
  WatchStream watch(stub());
  v1::InvalidateTagRequest request;
  for (int i = 0; i < 1000; ++i)
    request.add_tags(std::to_string(i) + std::string(1000, 'x'));
  constexpr int kCalls = 40;
  for (int i = 0; i < kCalls; ++i) Call(&Stub::InvalidateTag, request);
  Call(&Stub::InvalidateTag, "tags: 'last'");
  bool missed = false;
  int seen = 0;
  for (std::string name; name != "last" && !HasFailure();) {
    const v1::WatchResponse response = watch.Receive();
    missed |= response.missed();
    seen += response.invalidations_size();
    for (const auto& each : response.invalidations()) name = each.name();
  }
  EXPECT_TRUE(missed);
  EXPECT_LT(seen, kCalls * request.tags_size());
}

TEST_F(Observing, WatchersThatLeaveMakeRoomForOthers) {
  for (int i = 0; i < 600 && !HasFailure(); ++i)
    const WatchStream watch(stub());
}

}  // namespace
}  // namespace depcache::test
