// Starting, failing to start and stopping.

#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>

#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

using Lifecycle = ServerTest;

// Expects one line of output and a non-zero exit, and returns the line.
std::string StartupError(const Strings& flags) {
  ServerProcess server;
  EXPECT_FALSE(server.Start({.flags = flags}).ok());
  EXPECT_THAT(server.Stop(), ::testing::AnyOf(1, 2));
  EXPECT_FALSE(std::filesystem::exists(server.data_dir()));
  std::string output = server.output();
  EXPECT_EQ(std::ranges::count(output, '\n'), 1) << output;
  return output;
}

TEST_F(Lifecycle, SigintStopsItCleanlyAndVersionsSurvive) {
  const int64_t version =
      Call(&Stub::InvalidateTag, "tags: 't'").versions().at(0);
  EXPECT_EQ(server_.Stop(SIGINT), 0);
  Start();
  EXPECT_EQ(TagVersion("t"), version);
}

TEST_F(Lifecycle, ShutdownWaitsForNeitherAnIdleStreamNorOneThatIsNotRead) {
  Set("big", std::string(1 << 20, 'x'));
  PipelineStream idle(stub());
  idle.Send("");
  idle.Receive();
  PipelineStream unread(stub());
  for (int i = 0; i < 100; ++i)
    unread.Send("operations { get { key: 'big' } }");
  ASSERT_TRUE(Eventually([&] { return Stats().hits() > 3; }));
  EXPECT_EQ(server_.Stop(), 0);
  EXPECT_FALSE(idle.Finish().ok());
}

TEST_F(Lifecycle, AFlagBeatsTheEnvironmentWhichBeatsTheFile) {
  TempDir dir;
  std::ofstream(dir / "depcache.toml") << "memory = '3m'\n";
  const auto limit = [&](const ServerProcess::Options& options) {
    server_.Stop();
    EXPECT_EQ(server_.Start(options), absl::OkStatus());
    return Stats().memory_limit_bytes() >> 20;
  };
  const std::string file = "--config=" + dir / "depcache.toml";
  EXPECT_EQ(limit({{file}, {}}), 3);
  EXPECT_EQ(limit({{file}, {"DEPCACHE_MEMORY=2m"}}), 2);
  EXPECT_EQ(limit({{file, "--memory=1m"}, {"DEPCACHE_MEMORY=2m"}}), 1);
}

TEST_F(Lifecycle, ItsPortCanBeUsedAgainAtOnce) {
  const std::string address = server_.address();
  Set("k");
  server_.Stop(SIGKILL);
  Start({"--listen", address});
  EXPECT_EQ(server_.address(), address);
}

TEST_F(Lifecycle, APortInUseEndsASecondServer) {
  EXPECT_THAT(StartupError({"--listen", server_.address()}),
              HasSubstr(server_.address() + ": Address already in use"));
}

TEST_F(Lifecycle, ALockedDataDirectoryEndsASecondServer) {
  EXPECT_THAT(StartupError({"--data-dir", server_.data_dir()}),
              HasSubstr(server_.data_dir()));
  Call(&Stub::InvalidateTag, "tags: 't'");
}

TEST_F(Lifecycle, ADamagedDataDirectoryIsNeverStartedAfresh) {
  Call(&Stub::InvalidateTag, "tags: 't'");
  server_.Stop();
  int damaged = 0;
  for (const auto& entry :
       std::filesystem::recursive_directory_iterator(server_.data_dir())) {
    if (entry.path().filename().string().starts_with("MANIFEST")) {
      std::ofstream(entry.path()) << std::string(200, 'x');
      ++damaged;
    }
  }
  ASSERT_GT(damaged, 0);
  for (int attempt = 0; attempt < 2; ++attempt) {
    EXPECT_THAT(StartupError({"--data-dir", server_.data_dir()}),
                HasSubstr(server_.data_dir()));
  }
}

TEST(Startup, ADataDirectoryThatCannotBeMadeEndsIt) {
  TempDir dir;
  std::ofstream(dir / "file") << "not a directory";
  EXPECT_THAT(StartupError({"--data-dir", dir / "file/data"}),
              HasSubstr(dir / "file/data"));
}

TEST(Startup, AnUnwritableDataDirectoryEndsIt) {
  if (geteuid() == 0) GTEST_SKIP() << "permissions do not bind root";
  TempDir dir;
  std::filesystem::permissions(dir.path(), std::filesystem::perms{0500});
  EXPECT_THAT(StartupError({"--data-dir", dir.path()}),
              HasSubstr("Permission denied"));
}

TEST(Startup, ABadSettingEndsIt) {
  EXPECT_THAT(StartupError({"--memory", "lots"}),
              HasSubstr("--memory is \"lots\""));
}

TEST(Startup, HelpAndVersionPrintAndExit) {
  for (const auto& [flag, text] : {std::pair("--help", "--memory"),
                                   std::pair("--version", "depcached ")}) {
    ServerProcess server;
    EXPECT_FALSE(server.Start({.flags = {flag}}).ok());
    EXPECT_EQ(server.Wait(), 0);
    EXPECT_THAT(server.output(), HasSubstr(text));
  }
}

}  // namespace
}  // namespace depcache::test
