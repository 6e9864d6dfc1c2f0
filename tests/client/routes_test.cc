// What the shared suite cannot make a real server do, and the address parser.

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "clients/cpp/src/address.h"
#include "clients/cpp/src/slot.h"
#include "tests/client/client_fixture.h"
#include "tests/client/loopback_server.h"

namespace depcache::test {
namespace {

TEST(Addresses, HostsWithPortsAndGrpcTargetsAreTaken) {
  for (const char* address :
       {"cache-1:50051", "[::1]:1", "[fe80::1%eth0]:65535", "unix:/run/a.sock",
        "unix:///run/a.sock", "dns:///cache:1", "own:///cache"}) {
    EXPECT_THAT(internal::ParseAddresses(address).value(),
                ElementsAre(address));
  }
}

TEST(Addresses, AWrongOneIsNamed) {
  const auto error = [](const std::string& list) {
    return std::string(internal::ParseAddresses(list).status().message());
  };
  for (const std::string address :
       {"cache", ":1", "cache:0", "cache:65536", "cache:+1", "cache:1/",
        "::1:1", "[cache]:1", "a b:1", "user@cache:1", "https://cache:443"}) {
    EXPECT_THAT(error("good:1," + address),
                HasSubstr('"' + address + "\" is not host:port"));
  }
  EXPECT_THAT(error("good:1,"), HasSubstr("\"good:1,\" is empty"));
  for (const std::string& path :
       {std::string(), std::string("//run/a.sock"), std::string(108, 'p')}) {
    EXPECT_THAT(error("unix:" + path), HasSubstr("is not unix:PATH"));
  }
}

// Answers each read with its own address, and fails invalidations on request.
struct FakeMember final : v1::CacheService::Service {
  const std::string& address() const { return server.address(); }

  // Before any call.
  void SayThatAllSlotsAreAt(const std::string& owner) {
    slots.set_revision(7);
    slots.add_addresses(owner);
    slots.mutable_owners()->Resize(internal::kSlotCount, 0);
  }

  grpc::Status Pipeline(
      grpc::ServerContext* /*context*/,
      grpc::ServerReaderWriter<v1::PipelineResponse, v1::PipelineRequest>*
          stream) override {
    for (v1::PipelineRequest request; stream->Read(&request);) {
      v1::PipelineResponse response;
      response.set_slots_revision(slots.revision());
      for (int i = 0; i < request.operations_size(); ++i) {
        response.add_results()->mutable_get()->set_fill_token(address());
      }
      stream->Write(response);
    }
    return grpc::Status::OK;
  }
  grpc::Status GetSlots(grpc::ServerContext* /*context*/,
                        const v1::GetSlotsRequest* /*request*/,
                        v1::GetSlotsResponse* response) override {
    *response = slots;
    ++tables_given;
    return grpc::Status::OK;
  }
  grpc::Status InvalidateTag(grpc::ServerContext* /*context*/,
                             const v1::InvalidateTagRequest* /*request*/,
                             v1::InvalidateTagResponse* /*response*/) override {
    if (disk_fails) return {grpc::StatusCode::UNAVAILABLE, "the disk fails"};
    ++invalidations;
    return grpc::Status::OK;
  }

  v1::GetSlotsResponse slots;
  std::atomic<int> tables_given = 0;
  std::atomic<bool> disk_fails = false;
  std::atomic<int> invalidations = 0;
  test::LoopbackServer server{*this};
};

class Routes : public ::testing::Test {
 protected:
  std::string Answerer() { return client_->Get("k").value().fill_token; }

  FakeMember entry_;
  FakeMember other_;
  std::vector<std::string> warnings_;
  std::unique_ptr<Client> client_ =
      Client::Create(
          {.address = entry_.address(),
           .timeout = seconds(30),
           .on_warning =
               [this](std::string_view text) { warnings_.emplace_back(text); }})
          .value();
};

TEST_F(Routes, AKeyGoesToItsOwnerForAsLongAsThatAnswers) {
  entry_.SayThatAllSlotsAreAt(other_.address());
  other_.SayThatAllSlotsAreAt(other_.address());
  ASSERT_TRUE(Eventually([&] { return Answerer() == other_.address(); }));
  other_.server.Stop();
  EXPECT_EQ(Answerer(), entry_.address());
}

TEST_F(Routes, AStrangerAtTheOwnersAddressGetsNoCall) {
  entry_.SayThatAllSlotsAreAt(other_.address());
  EXPECT_TRUE(Eventually([&] {
    EXPECT_EQ(Answerer(), entry_.address());
    return other_.tables_given >= 3;
  }));
}

TEST_F(Routes, ADamagedTableIsIgnored) {
  entry_.SayThatAllSlotsAreAt(other_.address());
  entry_.slots.set_owners(internal::SlotOf("k"), 1);
  EXPECT_TRUE(Eventually([&] {
    EXPECT_EQ(Answerer(), entry_.address());
    return entry_.tables_given >= 2;
  }));
  EXPECT_EQ(other_.tables_given, 0);
}

TEST_F(Routes, ReadsGoOnWhileAKeptInvalidationKeepsFailing) {
  entry_.disk_fails = true;
  EXPECT_FALSE(
      client_->InvalidateTag({"t"}, {.timeout = milliseconds(100)}).ok());
  EXPECT_EQ(Answerer(), entry_.address());
  entry_.disk_fails = false;
  EXPECT_TRUE(Eventually([&] { return entry_.invalidations > 0; }));
}

TEST_F(Routes, InvalidationsThatEndWithTheClientAreReported) {
  entry_.disk_fails = true;
  EXPECT_FALSE(
      client_->InvalidateTag({"a", "b"}, {.timeout = milliseconds(50)}).ok());
  client_.reset();
  EXPECT_THAT(warnings_, ElementsAre(HasSubstr("2 failed invalidations")));
}

}  // namespace
}  // namespace depcache::test
