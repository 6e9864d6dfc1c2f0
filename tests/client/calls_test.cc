#include <cstdlib>
#include <fstream>

#include "tests/client/client_fixture.h"

namespace depcache::test {
namespace {

class Calls : public ClientFixture {};

TEST_F(Calls, ItemCallsWorkWithAndWithoutBatching) {
  for (const bool batching : {true, false}) {
    client_ = NewClient({.batching = batching});
    ASSERT_TRUE(client_->Flush().ok());
    Store("n", "41", {.flags = 7});
    EXPECT_EQ(client_->Increment("n").value(), 42);
    EXPECT_EQ(client_->Increment("none").value(), std::nullopt);
    EXPECT_EQ(client_->Get("n")->flags, 7U);
    EXPECT_EQ(client_->Set("n", "", {.mode = SetMode::kAdd})->outcome,
              SetOutcome::kExists);
    EXPECT_EQ(client_->Set("n", "", {.if_version = 1})->outcome,
              SetOutcome::kVersionMismatch);
    EXPECT_TRUE(client_->Touch("n", seconds(100)).value());
    EXPECT_GT(client_->Inspect("n")->time_left().seconds(), 30);
    Store("page", std::string("\0\xff", 2));
    EXPECT_EQ(Value("page"), std::string("\0\xff", 2));
    EXPECT_TRUE(client_->AddDependency("page", {{"n"}}).ok());
    EXPECT_TRUE(client_->AddTag("n", {"t"}).ok());
    EXPECT_TRUE(absl::IsNotFound(client_->AddTag("none", {"t"})));
    const auto versions = client_->InvalidateTag({"t"}).value();
    EXPECT_EQ(client_->GetVersions({{"t"}})->tags, versions);
    const GetResult miss = client_->Get("page", {.lease = seconds(60)}).value();
    EXPECT_TRUE(miss.lease_granted);
    EXPECT_TRUE(client_->ReleaseLease("page", miss.fill_token).value());
    Store("page", "");
    EXPECT_TRUE(client_->Delete("page").value());
    EXPECT_FALSE(client_->Delete("page").value());
  }
}

TEST_F(Calls, CallsOnManyKeysWork) {
  Store("s:a.x", "1");
  Store("s:a.y", "2");
  EXPECT_THAT(client_->QueryDimension(Dimension::kFirst, "s:a")->matches,
              ElementsAre("x", "y"));
  const auto results = client_->BatchGet({"s:a.y", "none"}).value();
  EXPECT_EQ(results[0].value, "2");
  EXPECT_FALSE(results[1].found);
  v1::BatchRequest batch;
  batch.add_operations()->mutable_get()->set_key("s:a.x");
  EXPECT_EQ(client_->Batch(batch)->results(0).get().value(), "1");
  EXPECT_EQ(client_->GetStats()->sets(), 2);
  EXPECT_TRUE(client_->InvalidateNamespace({"s"}).ok());
  EXPECT_EQ(Value("s:a.x"), "(miss)");
  EXPECT_TRUE(client_->CheckHealth().value());
}

TEST_F(Calls, AClientReconnectsAfterARestart) {
  const std::string address = server_.address();
  const auto unary = NewClient({.batching = false});
  Store("k", "v");
  server_.Stop(SIGKILL);
  EXPECT_TRUE(absl::IsUnavailable(client_->Get("k").status()));
  EXPECT_TRUE(absl::IsUnavailable(unary->Get("k").status()));
  ASSERT_EQ(server_.Start({{"--listen", address}}), absl::OkStatus());
  EXPECT_TRUE(Eventually([&] { return unary->Set("k", "w").ok(); }));
  EXPECT_TRUE(Eventually([&] { return client_->Get("k").ok(); }));
  EXPECT_EQ(Value("k"), "w");
}

TEST(Sockets, APathHasTheEscapesOfAUri) {
  const TempDir dir;
  const std::string socket = "unix:" + (dir / "aA b?c#d");
  const std::string address = "unix:" + (dir / "a%41 b%3Fc%23d");
  ServerProcess server;
  ASSERT_EQ(server.Start({{"--listen", socket, "--near-timeout", "30s"}}),
            absl::OkStatus());
  const auto client =
      Client::Create(
          {.address = address, .timeout = seconds(30), .near_bytes = 1 << 20})
          .value();
  EXPECT_EQ(client->Set("k", "v").status(), absl::OkStatus());
  EXPECT_TRUE(GetsCopy(*client, "k"));
}

TEST(Options, BadOnesAreNamed) {
  const auto error = [](ClientOptions options) {
    return std::string(Client::Create(options).status().message());
  };
  EXPECT_THAT(error({.address = ""}), HasSubstr("address"));
  EXPECT_THAT(error({.timeout = {}}), HasSubstr("timeout"));
  EXPECT_THAT(error({.near_bytes = -1}), HasSubstr("near_bytes"));
  EXPECT_THAT(error({.token = "a\nb"}), HasSubstr("token"));
  EXPECT_THAT(error({.tls = TlsOptions{.ca_file = "no.pem"}}),
              HasSubstr("\"no.pem\""));
  EXPECT_THAT(error({.tls = TlsOptions{.cert_file = "c"}}),
              HasSubstr("together"));
}

TEST(Security, MutualTlsAndTokensAreSent) {
  const TempDir dir;
  ASSERT_EQ(
      std::system(("'" DEPCACHE_SOURCE_DIR "/tests/support/make_certs.sh' '" +
                   dir.path() + "'")
                      .c_str()),
      0);
  const std::string writer(32, 'w');
  const std::string reader(32, 'r');
  std::ofstream(dir / "tokens")
      << "read-write " << writer << "\nread-only " << reader << "\n";
  ServerProcess server;
  ASSERT_EQ(
      server.Start({{"--tls-cert", dir / "server.pem", "--tls-key",
                     dir / "server.key", "--tls-client-ca", dir / "ca.pem",
                     "--token-file", dir / "tokens", "--near-timeout", "30s"}}),
      absl::OkStatus());
  const auto clock = std::make_shared<SleepLog>();
  const auto connect = [&](const std::string& token,
                           const char* ca = "ca.pem") {
    return Client::Create({.address = server.address(),
                           .timeout = seconds(30),
                           .tls = TlsOptions{dir / ca, dir / "client.pem",
                                             dir / "client.key", "localhost"},
                           .token = token,
                           .clock = clock,
                           .near_bytes = 1 << 20})
        .value();
  };
  const auto load = [] { return "loaded"; };
  EXPECT_TRUE(connect(writer)->Set("k", "v").ok());
  EXPECT_TRUE(absl::IsPermissionDenied(connect(reader)->Set("k", "").status()));
  EXPECT_EQ(connect(reader)->GetOrCompute("k", load).value(), "v");
  EXPECT_EQ(connect(reader)->GetOrCompute("new", load).value(), "loaded");
  EXPECT_TRUE(clock->sleeps.empty());
  EXPECT_FALSE(connect(reader)->Get("new").value().found);
  const auto holder = connect(reader);
  EXPECT_TRUE(GetsCopy(*holder, "k"));
  EXPECT_TRUE(connect(writer)->Delete("k").value());
  EXPECT_FALSE(holder->Get("k").value().found);
  EXPECT_TRUE(absl::IsUnauthenticated(
      connect("bad")->GetOrCompute("k", load).status()));
  EXPECT_TRUE(
      absl::IsUnavailable(connect(writer, "other-ca.pem")->Get("k").status()));
}

}  // namespace
}  // namespace depcache::test
