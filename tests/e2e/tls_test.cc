#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iterator>

#include "grpcpp/security/credentials.h"
#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

class TlsTest : public ::testing::Test {
 protected:
  void SetUp() override { Shell("'" MAKE_CERTS_PATH "' ."); }

  void Shell(const std::string& command) {
    ASSERT_EQ(std::system(("cd '" + dir_.path() + "' && " + command).c_str()),
              0)
        << command;
  }
  std::string Text(const std::string& name) {
    std::ifstream file(dir_ / name);
    return {std::istreambuf_iterator<char>(file), {}};
  }
  absl::Status Start(const std::string& cert, const std::string& key,
                     const std::string& client_ca = "") {
    Strings flags = {"--tls-cert", dir_ / cert, "--tls-key", dir_ / key};
    if (!client_ca.empty())
      flags.push_back("--tls-client-ca=" + dir_ / client_ca);
    return server_.Start({.flags = flags});
  }
  static grpc::StatusCode Ping(Stub& stub) {
    CallContext context;
    v1::GetStatsResponse response;
    return stub.GetStats(&context, {}, &response).error_code();
  }
  // Trusts `authority`, and shows the certificate of `identity` if given.
  grpc::StatusCode Ping(const std::string& authority,
                        const std::string& identity = "") {
    grpc::SslCredentialsOptions options;
    options.pem_root_certs = Text(authority + ".pem");
    if (!identity.empty()) {
      options.pem_private_key = Text(identity + ".key");
      options.pem_cert_chain = Text(identity + ".pem");
    }
    Stub stub(Connect(server_.address(), grpc::SslCredentials(options)));
    return Ping(stub);
  }
  void ExpectRefused(const absl::Status& start, const std::string& text) {
    EXPECT_FALSE(start.ok());
    EXPECT_EQ(server_.Stop(), 1);
    EXPECT_THAT(server_.output(), HasSubstr(text));
    EXPECT_EQ(std::ranges::count(server_.output(), '\n'), 1);
    EXPECT_FALSE(std::filesystem::exists(server_.data_dir()));
  }

  TempDir dir_;
  ServerProcess server_;
};

TEST_F(TlsTest, ServesOnlyClientsThatSpeakTlsAndTrustIt) {
  ASSERT_EQ(Start("server.pem", "server.key"), absl::OkStatus());
  EXPECT_EQ(Ping("ca"), grpc::OK);
  EXPECT_EQ(Ping("other-ca"), grpc::UNAVAILABLE);
  EXPECT_EQ(Ping(server_.stub()), grpc::UNAVAILABLE);
  EXPECT_EQ(server_.Stop(), 0);
}

TEST_F(TlsTest, MutualTlsNeedsACertificateFromTheAuthority) {
  ASSERT_EQ(Start("server.pem", "server.key", "ca.pem"), absl::OkStatus());
  EXPECT_EQ(Ping("ca", "client"), grpc::OK);
  EXPECT_EQ(Ping("ca"), grpc::UNAVAILABLE);
  EXPECT_EQ(Ping("ca", "other-client"), grpc::UNAVAILABLE);
}

TEST_F(TlsTest, ACertificateDoesNotReplaceAToken) {
  Shell("echo read-write secret >tokens");
  ASSERT_EQ(server_.Start(
                {.flags = {"--tls-cert", dir_ / "server.pem", "--tls-key",
                           dir_ / "server.key", "--tls-client-ca",
                           dir_ / "ca.pem", "--token-file", dir_ / "tokens"}}),
            absl::OkStatus());
  EXPECT_EQ(Ping("ca", "client"), grpc::UNAUTHENTICATED);
}

TEST_F(TlsTest, TakesBundlesAndWindowsLineEndings) {
  Shell("cat server.key server.pem ca.pem | sed 's/$/\\r/' >all.pem");
  Shell("cat other-ca.pem ca.pem >both.pem");
  ASSERT_EQ(Start("all.pem", "all.pem", "both.pem"), absl::OkStatus());
  EXPECT_EQ(Ping("ca", "client"), grpc::OK);
  EXPECT_EQ(Ping("ca", "other-client"), grpc::OK);
}

TEST_F(TlsTest, ABadFileStopsTheStartWithOneLine) {
  Shell(
      "openssl pkey -in server.key -aes256 -passout pass:word -out locked.key");
  Shell("(cat ca.pem; head -n 3 other-ca.pem) >cut.pem");
  Shell("openssl x509 -in server.pem -key server.key -days -1 -out old.pem");
  ExpectRefused(Start("none.pem", "server.key"), "none.pem\": No such file");
  ExpectRefused(Start("server.pem", "none.key"), "none.key\": No such file");
  ExpectRefused(Start("server.key", "server.pem"), "has no certificate");
  ExpectRefused(Start("server.pem", "server.pem"), "has no private key");
  ExpectRefused(Start("server.pem", "client.key"), "does not match");
  ExpectRefused(Start("server.pem", "locked.key"), "is encrypted");
  ExpectRefused(Start("old.pem", "server.key"), "has expired");
  ExpectRefused(Start("server.pem", "server.key", "ca.key"), "--tls-client-ca");
  ExpectRefused(Start("server.pem", "server.key", "cut.pem"),
                "certificate 2 is damaged");
}

}  // namespace
}  // namespace depcache::test
