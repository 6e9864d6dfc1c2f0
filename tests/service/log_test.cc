#include "service/base/log.h"

#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace depcache::service {
namespace {

using ::testing::EndsWith;

std::string Logged(const LogOptions& options, absl::FunctionRef<void()> log) {
  ConfigureLog(options);
  ::testing::internal::CaptureStderr();
  log();
  ConfigureLog({});
  return ::testing::internal::GetCapturedStderr();
}

TEST(LogTest, TextCannotEndALineOrAJsonString) {
  const auto log = [] { Log(storage::Severity::kError, "é\"}\n\\\x1b"); };
  EXPECT_THAT(Logged({}, log), EndsWith("Z error: é\"} \\ \n"));
  EXPECT_THAT(Logged({.json = true}, log),
              EndsWith(R"(Z","level":"error","message":"é\"} \\ "})"
                       "\n"));
}

TEST(LogTest, NorCanTheControlsBeyondAscii) {
  EXPECT_THAT(
      Logged({}, [] { Log(storage::Severity::kInfo, "a\u0085b\u2028c\xff"); }),
      EndsWith("Z info: a b c\\xff\n"));
}

TEST(LogTest, InvalidUtf8IsEscaped) {
  EXPECT_THAT(
      Logged({.json = true}, [] { Log(storage::Severity::kInfo, "\xff"); }),
      EndsWith(R"("\\xff"})"
               "\n"));
}

TEST(LogTest, AThrottledWarningSaysHowManyWereLeftOut) {
  ThrottledLog log;
  const auto warn_at = [&](int second) {
    return Logged({}, [&] {
      log.Warn([] { return "no"; },
               ThrottledLog::Clock::time_point(std::chrono::seconds(second)));
    });
  };
  EXPECT_THAT(warn_at(0), EndsWith("warning: no\n"));
  EXPECT_EQ(warn_at(0), "");
  EXPECT_EQ(warn_at(9), "");
  EXPECT_THAT(warn_at(10),
              EndsWith("no (and 2 more since the last such line)\n"));
  EXPECT_THAT(warn_at(20), EndsWith("warning: no\n"));
}

}  // namespace
}  // namespace depcache::service
