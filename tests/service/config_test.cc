#include "service/config/config.h"

#include <fstream>
#include <map>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/service/utf16.h"
#include "tests/support/temp_dir.h"

namespace depcache::service {
namespace {

using ::testing::AllOf;
using ::testing::HasSubstr;

class ConfigTest : public ::testing::Test {
 protected:
  absl::StatusOr<Config> Load(const std::vector<std::string>& flags) {
    return LoadConfig(flags,
                      [this](const char* name) {
                        return environment_.contains(name)
                                   ? environment_[name].c_str()
                                   : nullptr;
                      },
                      {.cores = 3});
  }
  std::string Error(const std::vector<std::string>& flags) {
    return std::string(Load(flags).status().message());
  }
  // Writes a config file and gives its flag.
  std::string File(const std::string& bytes) {
    std::ofstream(dir_ / "depcache.toml", std::ios::binary) << bytes;
    return "--config=" + dir_ / "depcache.toml";
  }

  test::TempDir dir_;
  std::map<std::string, std::string> environment_;
};

TEST_F(ConfigTest, SecurityAndMetricsComeFromAnySource) {
  EXPECT_FALSE(Load({}).value().metrics_listen.has_value());
  environment_["DEPCACHE_TLS_KEY"] = "k";
  const std::string file =
      File("token-file = 't'\ntls-client-ca = 'a'\nmetrics-listen = '[::1]:9'");
  const Config config = Load({"--tls-cert=c", file}).value();
  EXPECT_THAT(config.security, ::testing::FieldsAre("c", "k", "a", "t"));
  EXPECT_EQ(config.metrics_listen.value().ToString(), "[::1]:9");
  EXPECT_FALSE(Load({"--tls-cert=c", file, "--metrics-listen=off"})
                   .value()
                   .metrics_listen.has_value());
}

TEST_F(ConfigTest, HalfAProtectionIsAnError) {
  EXPECT_EQ(Error({"--tls-cert=c"}), "--tls-cert needs --tls-key");
  EXPECT_EQ(Error({"--tls-key=k"}), "--tls-key needs --tls-cert");
  EXPECT_THAT(Error({"--tls-client-ca=a"}), HasSubstr("needs --tls-cert"));
  EXPECT_THAT(Error({"--token-file", ""}), HasSubstr("--token-file"));
}

TEST_F(ConfigTest, EverySettingHasADefault) {
  const Config config = Load({}).value();
  EXPECT_EQ(config.server.listen.ToString(), "127.0.0.1:50051");
  EXPECT_EQ(config.server.threads, 3);
  EXPECT_EQ(config.cache.data_dir, "./depcache-data");
  EXPECT_EQ(config.cache.memory_bytes, 256 << 20);
  EXPECT_EQ(config.cache.max_value_bytes, 16 << 20);
  EXPECT_EQ(config.cache.cycles, storage::CyclePolicy::kReject);
}

TEST_F(ConfigTest, AFlagBeatsTheEnvironmentWhichBeatsTheFile) {
  environment_ = {{"DEPCACHE_MEMORY", "2m"}, {"DEPCACHE_DATA_DIR", "env"}};
  const Config config =
      Load({File("memory = '3m'\ndata-dir = 'file'\nthreads = 7"), "--memory",
            "1m"})
          .value();
  EXPECT_EQ(config.cache.memory_bytes, 1 << 20);
  EXPECT_EQ(config.cache.data_dir, "env");
  EXPECT_EQ(config.server.threads, 7);
}

TEST_F(ConfigTest, TheLastOfARepeatedFlagWins) {
  EXPECT_EQ(Load({"--threads=3", "--threads", "5"}).value().server.threads, 5);
}

TEST_F(ConfigTest, TheEnvironmentCanNameTheFileAndAnEmptyVariableIsUnset) {
  File("threads = 7");
  environment_ = {{"DEPCACHE_CONFIG", dir_ / "depcache.toml"},
                  {"DEPCACHE_THREADS", ""}};
  EXPECT_EQ(Load({}).value().server.threads, 7);
}

TEST_F(ConfigTest, SpacesCaseAndUnderscoresDoNotMatter) {
  const Config config =
      Load({File("Max_Value_Size = ' 1 MiB '\ncycles = 'Allow '")}).value();
  EXPECT_EQ(config.cache.max_value_bytes, 1 << 20);
  EXPECT_EQ(config.cache.cycles, storage::CyclePolicy::kAllow);
}

TEST_F(ConfigTest, AFileReadsTheSameHoweverItWasSaved) {
  const std::u16string wide = u"threads = 7\r\ndata-dir = 'caché😀'\r\n";
  for (const std::string& bytes :
       {std::string("\xEF\xBB\xBFthreads = 7\r\ndata-dir = 'caché😀'\r\n"),
        std::string("threads = 7\rdata-dir = 'caché😀'"), Utf16(wide, false),
        Utf16(wide, true), Utf16(u"\uFEFF" + wide, false),
        Utf16(u"\uFEFF" + wide, true)}) {
    const auto config = Load({File(bytes)});
    ASSERT_TRUE(config.ok()) << config.status();
    EXPECT_EQ(config->server.threads, 7);
    EXPECT_EQ(config->cache.data_dir, "caché😀");
  }
}

TEST_F(ConfigTest, TrailingSpacesAndTheCaseOfAValueDoNotMatter) {
  const auto config = Load(
      {File("threads = 7 \t\r\n  \r\nmemory = '2GIB' \r\ncycles = 'ALLOW'\t\r\n"
            "warm-restart = 'Off ' \r\nmetrics-listen = 'OFF' \r\n"
            "listen = '127.0.0.1:9 '  ")});
  ASSERT_TRUE(config.ok()) << config.status();
  EXPECT_EQ(config->server.threads, 7);
  EXPECT_EQ(config->cache.memory_bytes, size_t{2} << 30);
  EXPECT_EQ(config->cache.cycles, storage::CyclePolicy::kAllow);
  EXPECT_FALSE(config->cache.warm_restart);
  EXPECT_FALSE(config->metrics_listen.has_value());
  EXPECT_EQ(config->server.listen.ToString(), "127.0.0.1:9");
}

TEST_F(ConfigTest, ABareFalseInAnotherCaseWorksOrNamesItsLine) {
  for (const std::string word : {"false", "False", "FALSE"}) {
    const auto config = Load({File("\nwarm-restart = " + word)});
    if (config.ok()) {
      EXPECT_FALSE(config->cache.warm_restart) << word;
    } else {
      EXPECT_THAT(std::string(config.status().message()),
                  AllOf(HasSubstr("line 2"), HasSubstr("with the quotes")));
    }
  }
}

TEST_F(ConfigTest, ALegacyCodePageIsRefusedWithItsLine) {
  EXPECT_THAT(Error({File("threads = 7\ndata-dir = 'cach\xE9'\n")}),
              HasSubstr("line 2 is not UTF-8"));
}

TEST_F(ConfigTest, AnUnknownNameIsAnErrorThatSuggestsTheNearOne) {
  EXPECT_THAT(
      Error({File("\nmemroy = '1g'")}),
      HasSubstr(R"(line 2: unknown setting "memroy"; did you mean "memory"?)"));
  EXPECT_THAT(Error({"--datadir=x"}), HasSubstr("did you mean --data-dir?"));
  EXPECT_THAT(Error({"serve"}), HasSubstr(R"(unknown argument "serve")"));
}

TEST_F(ConfigTest, AFaultyFileNamesTheCause) {
  EXPECT_THAT(Error({File("[server]\nthreads = 1")}), HasSubstr("no sections"));
  EXPECT_THAT(Error({File("memory = 512m")}),
              AllOf(HasSubstr("line 1"), HasSubstr("with the quotes")));
  EXPECT_THAT(Error({File("memory = 1.5")}), HasSubstr("memory must be text"));
  EXPECT_THAT(Error({File("data-dir = 'a'\ndata_dir = 'b'")}),
              HasSubstr("data-dir is set twice"));
  EXPECT_THAT(Error({"--config", dir_ / "absent"}), HasSubstr("No such file"));
  EXPECT_THAT(Error({"--config", dir_.path()}), HasSubstr("Is a directory"));
}

TEST_F(ConfigTest, ABadValueNamesItsOriginAndWhatWasExpected) {
  EXPECT_THAT(Error({"--memory=256"}),
              HasSubstr(R"(--memory is "256": expected at least 64KiB)"));
  EXPECT_THAT(Error({"--max-value-size=1g"}), HasSubstr("at most 63MiB"));
  EXPECT_THAT(Error({"--threads=0"}), HasSubstr("from 1 to 1024"));
  EXPECT_THAT(
      Error({File("cycles = 'maybe'")}),
      HasSubstr(R"(line 1: cycles is "maybe": expected reject or allow)"));
  environment_ = {{"DEPCACHE_MEMORY", "lots\nmore"}};
  EXPECT_THAT(Error({}), HasSubstr(R"(DEPCACHE_MEMORY is "lots\nmore")"));
}

TEST_F(ConfigTest, TheMemcachedPortIsAnAddressOrASocket) {
  const std::string file = File("memcached-listen = 'unix:/run/a:1'");
  EXPECT_EQ(Load({file}).value().memcached.socket_path, "/run/a:1");
  EXPECT_FALSE(Load({file, "--memcached-listen=off"})->memcached.enabled());
  EXPECT_THAT(Error({file, "--token-file=t"}),
              HasSubstr("--memcached-allow-unauthenticated"));
  EXPECT_THAT(Error({"--memcached-listen=unix:"}), HasSubstr("unix:PATH"));
  EXPECT_THAT(Error({"--memcached-socket-mode=778"}), HasSubstr("in octal"));
}

TEST_F(ConfigTest, AMemberOnAUnixSocketNeedsAnAddressToAdvertise) {
  const std::string file = File("listen = 'unix:/run/a:1'");
  EXPECT_EQ(Load({file}).value().server.listen.socket_path, "/run/a:1");
  EXPECT_THAT(Error({file, "--etcd=e:1"}), HasSubstr("--advertise"));
  EXPECT_TRUE(Load({file, "--etcd=e:1", "--advertise=a:1"}).ok());
  EXPECT_THAT(Error({"--listen=unix:"}), HasSubstr("unix:PATH"));
}

TEST_F(ConfigTest, TheLogHasLevelsAndFormats) {
  EXPECT_THAT(Load({"--log-level=WARN", "--log-format=json"}).value().log,
              ::testing::FieldsAre(storage::Severity::kWarning, false, true));
  EXPECT_THAT(Error({"--log-level=loud"}), HasSubstr("warning or error"));
  EXPECT_THAT(Error({"--log-format=xml"}), HasSubstr("text or json"));
}

TEST_F(ConfigTest, OnlyVariablesThatNothingReadsGetAWarning) {
  const char* const variables[] = {"PATH=/bin",
                                   "DEPCACHE_MEMORY=1g",
                                   "DEPCACHE_CONFIG=c",
                                   "DEPCACHE_UNSET=",
                                   "DEPCACHE_SERVER=s:1",
                                   "DEPCACHE_TOKEN=t",
                                   "DEPCACHE_SOAK_SECONDS=1",
                                   "DEPCACHE_SERVICE_HOST=h",
                                   "DEPCACHE_SERVICE_PORT_GRPC=1",
                                   "DEPCACHE_PORT=tcp://h:1",
                                   "DEPCACHE_METRICS_PORT_9464_TCP_ADDR=h",
                                   "DEPCACHE_MEMROY=secret",
                                   "DEPCACHE_threads=2",
                                   "DEPCACHE_PORT=1",
                                   nullptr};
  EXPECT_THAT(
      UnknownVariableWarnings(variables),
      ::testing::ElementsAre(
          R"(ignoring the unknown variable "DEPCACHE_MEMROY"; did you mean DEPCACHE_MEMORY?)",
          HasSubstr("did you mean DEPCACHE_THREADS?"),
          HasSubstr(R"("DEPCACHE_PORT")")));
}

TEST_F(ConfigTest, AnAddressNeedsAHostAndAPort) {
  EXPECT_EQ(Load({"--listen=[::1]:0"}).value().server.listen.host, "::1");
  for (const char* text :
       {"50051", ":50051", "localhost", "localhost:", "localhost:65536",
        "::1:80", "[1%]:80", "http://localhost:80"}) {
    EXPECT_THAT(Error({"--listen", text}), HasSubstr("HOST:PORT")) << text;
  }
}

TEST_F(ConfigTest, HelpShowsFlagsWithTheirDefaults) {
  EXPECT_THAT(Load({"--help"}).value().message,
              AllOf(HasSubstr("--max-value-size"), HasSubstr("256MiB")));
}

}  // namespace
}  // namespace depcache::service
