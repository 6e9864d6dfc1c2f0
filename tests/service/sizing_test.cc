#include "service/config/sizing.h"

#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "service/config/config.h"

namespace depcache::service {
namespace {

using ::testing::AllOf;
using ::testing::HasSubstr;

constexpr size_t operator""_MiB(unsigned long long count) {
  return count << 20;
}  // NOLINT(google-runtime-int)

absl::StatusOr<Config> Sized(const Resources& resources,
                             const std::vector<std::string>& flags = {}) {
  return LoadConfig(flags, [](const char*) { return nullptr; }, resources);
}

std::string WarningsOf(const Config& config) {
  std::string lines;
  for (const auto& [severity, line] : config.remarks) {
    if (severity == storage::Severity::kWarning) lines += line;
  }
  return lines;
}

TEST(Sizing, TheDefaultsStayWithoutALimitOrUnderAWideOne) {
  for (const Resources& resources :
       {Resources{8, {}, 256_MiB}, Resources{8, 2048_MiB}}) {
    const Config config = Sized(resources).value();
    EXPECT_EQ(config.server.threads, 8);
    EXPECT_EQ(config.cache.memory_bytes, 256_MiB);
    EXPECT_EQ(config.transport_bytes, 512_MiB);
    EXPECT_EQ(config.cache.max_value_bytes, 16_MiB);
    EXPECT_EQ(config.server.max_request_bytes, 64_MiB);
    EXPECT_TRUE(config.remarks.empty());
  }
}

TEST(Sizing, TheDefaultsFitEveryLimitFrom128MiBUp) {
  for (const int cores : {1, 2, 64}) {
    for (const bool cluster : {false, true}) {
      for (size_t limit = 128_MiB; limit < 2048_MiB; limit += limit / 3) {
        const Config config =
            Sized({cores, limit},
                  {cluster ? "--etcd=127.0.0.1:1" : "--etcd=off"})
                .value();
        EXPECT_LE(PeakBytes({{config.cache.memory_bytes},
                             {config.transport_bytes},
                             {},
                             config.server.threads,
                             cluster}),
                  limit);
        EXPECT_GE(config.cache.memory_bytes, limit / 8);
        EXPECT_GT(config.server.max_request_bytes,
                  config.cache.max_value_bytes);
        EXPECT_EQ(WarningsOf(config), "");
      }
    }
  }
}

TEST(Sizing, TheLogNamesTheLoweredDefaults) {
  const Config config = Sized({1, 128_MiB}).value();
  ASSERT_EQ(config.remarks.size(), 1);
  EXPECT_EQ(config.remarks[0].second,
            "the cgroup's memory limit of 128MiB lowers the defaults to "
            "--memory 33MiB, --transport-memory 18MiB, --max-value-size 2MiB");
}

TEST(Sizing, MemcachedConnectionsCountToo) {
  const std::string port = "--memcached-listen=127.0.0.1:0";
  const Config small = Sized({1, 128_MiB}, {port}).value();
  EXPECT_EQ(small.memcached.max_connections, 136);
  EXPECT_EQ(WarningsOf(small), "");
  EXPECT_EQ(Sized({1, 1024_MiB}, {port}).value().memcached.max_connections,
            1024);
  EXPECT_THAT(
      WarningsOf(Sized({1, 128_MiB}, {port, "--memcached-max-connections=1024"})
                     .value()),
      HasSubstr("136MiB for the process"));
}

TEST(Sizing, AGivenSettingIsKeptAndTheDefaultsMakeRoomForIt) {
  const Config large = Sized({4, 5120_MiB}, {"--memory=4g"}).value();
  EXPECT_EQ(large.cache.memory_bytes, 4096_MiB);
  EXPECT_EQ(large.cache.max_value_bytes, 16_MiB);
  EXPECT_EQ(WarningsOf(large), "");
  const Config values = Sized({1, 256_MiB}, {"--max-value-size=16m"}).value();
  EXPECT_EQ(values.transport_bytes, 102_MiB);
  EXPECT_EQ(WarningsOf(values), "");
  EXPECT_EQ(Sized({1, 128_MiB}, {"--threads=9"}).value().server.threads, 9);
}

TEST(Sizing, SettingsThatCannotFitGetAWarningWithTheSum) {
  const std::vector<std::string> flags = {"--memory=1000m",
                                          "--transport-memory=384m"};
  const std::string sum =
      ": 1164MiB for --memory 1000MiB + 512MiB for --transport-memory 384MiB + "
      "56MiB for the process";
  EXPECT_THAT(
      WarningsOf(Sized({1, 200_MiB}, flags).value()),
      AllOf(HasSubstr("may need 1732MiB, but the cgroup's limit is 200MiB"),
            HasSubstr(sum)));
  EXPECT_THAT(WarningsOf(Sized({1, {}, 1024_MiB}, flags).value()),
              AllOf(HasSubstr("the machine has 1024MiB"), HasSubstr(sum)));
  EXPECT_EQ(WarningsOf(Sized({1, {}, 1732_MiB}, flags).value()), "");
  EXPECT_THAT(WarningsOf(Sized({1, 32_MiB}).value()),
              HasSubstr("limit is 32MiB"));
}

TEST(Sizing, TheTransportMayBeSmallIfValuesAre) {
  EXPECT_EQ(Sized({}, {"--transport-memory=12m", "--max-value-size=1m"})
                .value()
                .server.max_request_bytes,
            2_MiB);
  EXPECT_TRUE(
      Sized({}, {"--transport-memory=384m", "--max-value-size=63m"}).ok());
  EXPECT_THAT(
      std::string(Sized({}, {"--transport-memory=12m"}).status().message()),
      HasSubstr("--max-value-size of 16MiB needs at least 102MiB"));
}

}  // namespace
}  // namespace depcache::service
