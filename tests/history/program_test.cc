#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <fstream>
#include <sstream>

#include "gmock/gmock.h"
#include "tests/history/history_fixture.h"

namespace depcache::history {
namespace {

using ::testing::ContainsRegex;
using ::testing::HasSubstr;

class ProgramTest : public HistoryTest {
 protected:
  ~ProgramTest() override {
    if (pid_ > 0) Stop(SIGKILL);
  }

  void Launch(std::vector<std::string> words) {
    words.insert(words.begin(), HISTORY_PATH);
    std::vector<char*> argv;
    argv.reserve(words.size() + 1);
    for (std::string& word : words) argv.push_back(word.data());
    argv.push_back(nullptr);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, log_.c_str(),
                                     O_WRONLY | O_CREAT, 0600);
    posix_spawn_file_actions_adddup2(&actions, STDOUT_FILENO, STDERR_FILENO);
    EXPECT_EQ(
        posix_spawn(&pid_, argv[0], &actions, nullptr, argv.data(), environ),
        0);
    posix_spawn_file_actions_destroy(&actions);
  }

  // The exit code, or -1 if a signal ended it. Signal 0 only waits.
  int Stop(int signal) {
    if (pid_ <= 0) return -1;
    kill(pid_, signal);
    int status = 0;
    waitpid(std::exchange(pid_, 0), &status, 0);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
  }

  std::string Output() const {
    std::stringstream text;
    text << std::ifstream(log_).rdbuf();
    return text.str();
  }

  static bool ServesHits(const test::ServerProcess& server) {
    return test::Eventually([&server] {
      grpc::ClientContext context;
      v1::GetStatsResponse stats;
      return server.stub().GetStats(&context, {}, &stats).ok() &&
             stats.hits() >= 200;
    });
  }

  test::TempDir dir_;
  std::string log_ = dir_ / "output";
  pid_t pid_ = 0;
};

TEST_F(ProgramTest, SurvivesACrashAndStillChecksAfterSigterm) {
  ASSERT_NO_FATAL_FAILURE(Start());
  const std::string grpc = workload_.client.grpc[0];
  const std::string memcached = workload_.client.memcached[0];
  Launch({"--grpc", grpc, "--memcached", memcached, "--seconds", "3600",
          "--lossy"});
  ASSERT_TRUE(ServesHits(server_));
  server_.Stop(SIGKILL);
  ASSERT_EQ(server_.Start(
                {.flags = {"--listen", grpc, "--memcached-listen", memcached}}),
            absl::OkStatus());
  ASSERT_TRUE(ServesHits(server_));

  EXPECT_EQ(Stop(SIGTERM), 0) << Output();
  EXPECT_THAT(Output(),
              ContainsRegex("hits=[1-9].* unknown=[1-9][0-9]* violations=0"));
}

TEST_F(ProgramTest, TwoUnrelatedServersFailWithACounterExample) {
  ASSERT_NO_FATAL_FAILURE(Start());
  test::ServerProcess other;
  ASSERT_EQ(other.Start(), absl::OkStatus());
  Launch({"--grpc", server_.address() + "," + other.address(), "--seconds",
          "3600", "--lossy"});
  ASSERT_TRUE(ServesHits(server_));
  ASSERT_TRUE(ServesHits(other));

  EXPECT_EQ(Stop(SIGTERM), 1);
  EXPECT_THAT(Output(), HasSubstr("VIOLATION, stale"));
  EXPECT_THAT(Output(), HasSubstr("VIOLATION, rolled back"));
}

TEST_F(ProgramTest, AnAddressWithoutAPortIsRefused) {
  Launch({"--grpc", "127.0.0.1"});
  EXPECT_EQ(Stop(0), 2);
  EXPECT_THAT(Output(), HasSubstr("bad value for --grpc"));
}

}  // namespace
}  // namespace depcache::history
