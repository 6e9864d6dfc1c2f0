#include "service/security/security.h"

#include <fstream>
#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "service/security/token_file.h"
#include "tests/service/utf16.h"
#include "tests/support/temp_dir.h"

namespace depcache::service {
namespace {

using ::testing::AllOf;
using ::testing::ElementsAre;
using ::testing::FieldsAre;
using ::testing::HasSubstr;
using ::testing::Not;
using ::testing::Optional;

TEST(TokenFile, SkipsCommentsBlankLinesAndSpaces) {
  EXPECT_THAT(
      ParseTokenFile("# staff\n\n  read-write\ta+/b== # app\nREAD-ONLY Cd ")
          .value(),
      ElementsAre(FieldsAre("a+/b==", Rights::kReadWrite),
                  FieldsAre("Cd", Rights::kReadOnly)));
}

absl::StatusOr<Security> LoadSavedTokens(const std::string& bytes) {
  const test::TempDir dir;
  std::ofstream(dir / "tokens", std::ios::binary) << bytes;
  return LoadSecurity({.token_file = dir / "tokens"});
}

TEST(TokenFile, ReadsTheSameHoweverItWasSaved) {
  const std::u16string wide = u"read-write Ab\r\n# café\r\nread-only Cd\r\n";
  for (const std::string& bytes : std::vector<std::string>{
           "\xEF\xBB\xBFread-write Ab\nread-only Cd\n",
           "read-write Ab\r\nread-only Cd\r\n", "read-write Ab\rread-only Cd",
           "read-write Ab \t\r\n \r\nread-only Cd  ",
           "Read-Write Ab\nREAD-ONLY Cd\n", Utf16(wide, false),
           Utf16(wide, true), Utf16(u"\uFEFF" + wide, false),
           Utf16(u"\uFEFF" + wide, true)}) {
    const auto security = LoadSavedTokens(bytes);
    ASSERT_TRUE(security.ok()) << security.status();
    const Authenticator& tokens = security->authenticator.value();
    EXPECT_EQ(tokens.Check("Bearer Ab").value(), Rights::kReadWrite);
    EXPECT_EQ(tokens.Check("Bearer Cd").value(), Rights::kReadOnly);
    EXPECT_FALSE(tokens.Check("Bearer ab").ok());
  }
}

TEST(TokenFile, ALegacyCodePageIsRefusedWithItsLine) {
  EXPECT_THAT(
      std::string(
          LoadSavedTokens("read-only a\n# caf\xE9\n").status().message()),
      AllOf(HasSubstr("--token-file"), HasSubstr("line 2 is not UTF-8")));
}

TEST(TokenFile, AnErrorNamesTheLineAndShowsNoToken) {
  for (const std::string& line : std::vector<std::string>{
           "hunter2", "hunter2 read-only", "admin hunter2", "read-only",
           "read-only hunter2 more", "read-only \"hunter2\"",
           "read-only hunter2#x", "read-only hunter2é", "read-only #hunter2",
           "read-write hunter1",
           "read-only hunter2" + std::string(4096, 'x')}) {
    EXPECT_THAT(
        std::string(
            ParseTokenFile("read-only hunter1\n\n" + line).status().message()),
        AllOf(HasSubstr("line 3: "), Not(HasSubstr("hunter"))))
        << line;
  }
}

TEST(TokenFile, MustHaveAToken) {
  EXPECT_FALSE(ParseTokenFile("").ok());
  EXPECT_FALSE(ParseTokenFile("# read-write old\n").ok());
}

TEST(AuthenticatorTest, AcceptsOnlyAWholeBearerToken) {
  const Authenticator tokens =
      Authenticator::Create(
          {{"abc", Rights::kReadWrite}, {"xyz", Rights::kReadOnly}})
          .value();
  EXPECT_EQ(tokens.Check("Bearer abc").value(), Rights::kReadWrite);
  EXPECT_EQ(tokens.Check("bearer  xyz").value(), Rights::kReadOnly);
  for (const char* header : {"", "abc", "Bearer", "Bearer ", "Bearer ab",
                             "Bearer abcd", "Bearer ABC", "Basic abc"})
    EXPECT_TRUE(absl::IsUnauthenticated(tokens.Check(header).status()))
        << header;
}

TEST(Exposure, OnlyLoopbackNeedsNoProtection) {
  for (const char* host :
       {"127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1", "LocalHost"})
    EXPECT_EQ(ExposureWarning({host, 1}, {}), std::nullopt) << host;
  for (const char* host : {"0.0.0.0", "::", "192.0.2.1", "::ffff:192.0.2.1",
                           "127.0.0.1.example", "cache"})
    EXPECT_NE(ExposureWarning({host, 1}, {}), std::nullopt) << host;
}

TEST(Exposure, TheWarningNamesWhatIsMissing) {
  const Address any{"0.0.0.0", 1};
  const auto no_tls = HasSubstr("without TLS");
  const auto no_authentication = HasSubstr("without client authentication");
  EXPECT_THAT(ExposureWarning(any, {}),
              Optional(AllOf(no_tls, no_authentication)));
  EXPECT_THAT(ExposureWarning(any, {.token_file = "t"}),
              Optional(AllOf(no_tls, Not(no_authentication))));
  EXPECT_THAT(ExposureWarning(any, {.tls_cert = "c"}),
              Optional(AllOf(Not(no_tls), no_authentication)));
  EXPECT_EQ(ExposureWarning(any, {.tls_cert = "c", .token_file = "t"}),
            std::nullopt);
  EXPECT_EQ(ExposureWarning(any, {.tls_cert = "c", .tls_client_ca = "a"}),
            std::nullopt);
}

}  // namespace
}  // namespace depcache::service
