#include <sys/wait.h>

#include <atomic>
#include <cstdlib>
#include <set>

#include "tests/client/client_fixture.h"
#include "tests/client/loopback_server.h"

namespace depcache::test {
namespace {

// Two standalone servers, which the key "who" tells apart. The parameter is
// ClientOptions::batching.
class Failover : public ::testing::TestWithParam<bool> {
 protected:
  void SetUp() override {
    for (int i = 0; i < 2; ++i) {
      ASSERT_EQ(servers_[i].Start(), absl::OkStatus());
      ASSERT_TRUE(
          ClientOf(servers_[i].address())->Set("who", std::to_string(i)).ok());
    }
    both_ = servers_[0].address() + ", " + servers_[1].address();
  }

  static std::unique_ptr<Client> ClientOf(const std::string& address) {
    return Client::Create({.address = address,
                           .timeout = seconds(30),
                           .batching = GetParam()})
        .value();
  }

  static int Who(Client& client) {
    return std::stoi(client.Get("who").value().value);
  }

  void Freeze(int i) {
    servers_[i].Signal(SIGSTOP);
    waitpid(servers_[i].pid(), nullptr, WUNTRACED);
  }

  ServerProcess servers_[2];
  std::string both_;
};

INSTANTIATE_TEST_SUITE_P(Batching, Failover, ::testing::Bool());

TEST_P(Failover, ClientsStartAtEitherAddress) {
  std::set<int> seen;
  EXPECT_TRUE(Eventually([&] {
    seen.insert(Who(*ClientOf(both_)));
    return seen.size() == 2;
  }));
}

TEST_P(Failover, AReadOutlivesItsServer) {
  const auto client = ClientOf(both_);
  const int first = Who(*client);
  servers_[first].Stop(SIGKILL);
  EXPECT_EQ(Who(*client), 1 - first);
  servers_[1 - first].Stop(SIGKILL);
  EXPECT_TRUE(absl::IsUnavailable(client->Get("who").status()));
}

TEST_P(Failover, AChangeThatWasNeverSentGoesToTheNextAddress) {
  servers_[0].Stop(SIGKILL);
  for (int i = 0; i < 20; ++i) {
    EXPECT_EQ(ClientOf(both_)->Increment("who").value(), i + 2);
  }
}

TEST_P(Failover, AChangeThatTimesOutMovesTheClientAndIsNotRepeated) {
  const auto client = ClientOf(both_);
  const int first = Who(*client);
  Freeze(first);
  EXPECT_TRUE(absl::IsDeadlineExceeded(
      client->Set("who", "7", {.timeout = milliseconds(100)}).status()));
  EXPECT_EQ(Who(*client), 1 - first);
}

TEST_P(Failover, ANewClientPassesOverAFrozenServer) {
  Freeze(0);
  for (int i = 0; i < 4; ++i) EXPECT_EQ(Who(*ClientOf(both_)), 1);
}

TEST_P(Failover, TlsVerifiesEachAddressByItsOwnName) {
  const TempDir dir;
  ASSERT_EQ(
      std::system(("'" DEPCACHE_SOURCE_DIR "/tests/support/make_certs.sh' '" +
                   dir.path() + "'")
                      .c_str()),
      0);
  // The certificate names only the first.
  const std::string listen[] = {"127.0.0.1:0", "127.0.0.2:0"};
  for (int i = 0; i < 2; ++i) {
    servers_[i].Stop(SIGKILL);
    ASSERT_EQ(servers_[i].Start(
                  {{"--listen", listen[i], "--tls-cert", dir / "server.pem",
                    "--tls-key", dir / "server.key"}}),
              absl::OkStatus());
  }
  ClientOptions options{
      .address = servers_[0].address() + "," + servers_[1].address(),
      .timeout = seconds(30),
      .tls = TlsOptions{dir / "ca.pem"},
      .batching = GetParam()};
  const auto client = Client::Create(options).value();
  EXPECT_TRUE(client->Get("k").ok());
  servers_[0].Stop(SIGKILL);
  EXPECT_TRUE(absl::IsUnavailable(client->Get("k").status()));
  options.tls->server_name = "localhost";
  EXPECT_TRUE(Client::Create(options).value()->Get("k").ok());
}

TEST_P(Failover, AGrpcTargetKeepsItsCommas) {
  servers_[0].Stop(SIGKILL);
  std::erase(both_, ' ');
  EXPECT_EQ(Who(*ClientOf("ipv4:" + both_)), 1);
}

// Answers as a cluster that is not upgraded yet does when a fill depends on a
// key of another slot.
struct RefusingMember final : v1::CacheService::Service {
  grpc::Status Get(grpc::ServerContext* /*context*/,
                   const v1::GetRequest* /*request*/,
                   v1::GetResponse* response) override {
    response->set_fill_token("token");
    response->set_lease_granted(true);
    return grpc::Status::OK;
  }
  grpc::Status Set(grpc::ServerContext* /*context*/,
                   const v1::SetRequest* /*request*/,
                   v1::SetResponse* /*response*/) override {
    return {grpc::StatusCode::FAILED_PRECONDITION, "different slots"};
  }
  grpc::Status ReleaseLease(grpc::ServerContext* /*context*/,
                            const v1::ReleaseLeaseRequest* /*request*/,
                            v1::ReleaseLeaseResponse* /*response*/) override {
    ++releases;
    return grpc::Status::OK;
  }

  std::atomic<int> releases = 0;
};

TEST(RefusedFill, IsReturnedWithAWarningAndGivesUpItsLease) {
  RefusingMember member;
  const test::LoopbackServer server(member);
  std::vector<std::string> warnings;
  const auto client = Client::Create({.address = server.address(),
                                      .timeout = seconds(30),
                                      .batching = false,
                                      .on_warning =
                                          [&](std::string_view text) {
                                            warnings.emplace_back(text);
                                          }})
                          .value();
  EXPECT_EQ(client->GetOrCompute("page", [] { return "made"; }).value(),
            "made");
  EXPECT_THAT(warnings,
              ElementsAre("key \"page\" was not stored: different slots"));
  EXPECT_TRUE(Eventually([&] { return member.releases == 1; }));
}

}  // namespace
}  // namespace depcache::test
