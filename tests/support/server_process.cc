#include "tests/support/server_process.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <fstream>
#include <iterator>
#include <string_view>
#include <thread>

#include "grpcpp/create_channel.h"

namespace depcache::test {
namespace {

std::vector<char*> NullTerminated(std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (std::string& string : strings) pointers.push_back(string.data());
  pointers.push_back(nullptr);
  return pointers;
}

// Empty until the whole line is there.
std::string ListeningAddress(const std::string& output) {
  constexpr std::string_view kMarker = "listening on ";
  const size_t marker = output.find(kMarker);
  const size_t end = output.find('\n', marker);
  if (end == std::string::npos) return "";
  const size_t start = marker + kMarker.size();
  return output.substr(start, end - start);
}

}  // namespace

bool Eventually(const std::function<bool()>& condition) {
  const auto deadline =
      std::chrono::steady_clock::now() + std::chrono::minutes(1);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  return true;
}

std::shared_ptr<grpc::Channel> Connect(
    const std::string& address,
    const std::shared_ptr<grpc::ChannelCredentials>& credentials) {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(-1);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  return grpc::CreateCustomChannel(address, credentials, arguments);
}

ServerProcess::~ServerProcess() { Stop(SIGKILL); }

absl::Status ServerProcess::Start(const Options& options) {
  if (running()) return absl::FailedPreconditionError("depcached is running");
  if (absl::Status status = Spawn(options); !status.ok()) return status;
  Eventually([this] {
    address_ = ListeningAddress(output());
    return !address_.empty() || HasExited();
  });
  if (address_.empty()) {
    return absl::UnavailableError("depcached did not start: " + output());
  }
  channel_ = Connect(address_, options.credentials);
  stub_ = v1::CacheService::NewStub(channel_);
  return absl::OkStatus();
}

absl::Status ServerProcess::Spawn(const Options& options) {
  std::vector<std::string> arguments = {
      DEPCACHED_PATH, "--listen", "127.0.0.1:0", "--data-dir", data_dir()};
  arguments.insert(arguments.end(), options.flags.begin(), options.flags.end());
  std::vector<std::string> variables = options.environment;
  for (char** each = environ; *each != nullptr; ++each) {
    const std::string_view variable = *each;
    if (!variable.starts_with("DEPCACHE_") && !variable.starts_with("GRPC_")) {
      variables.emplace_back(variable);
    }
  }
  const std::vector<char*> argv = NullTerminated(arguments);
  const std::vector<char*> envp = NullTerminated(variables);
  const int log = open((dir_ / "output").c_str(),
                       O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
  if (log < 0) return absl::ErrnoToStatus(errno, "open");

  exit_code_.reset();
  pid_ = fork();
  if (pid_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(log, STDOUT_FILENO);
    dup2(log, STDERR_FILENO);
    execve(argv[0], argv.data(), envp.data());
    _exit(127);
  }
  const int error = errno;
  close(log);
  return pid_ < 0 ? absl::ErrnoToStatus(error, "fork") : absl::OkStatus();
}

bool ServerProcess::HasExited() {
  int status = 0;
  if (running() && waitpid(pid_, &status, WNOHANG) == pid_) {
    exit_code_ =
        WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  return !running();
}

void ServerProcess::Signal(int signal) const {
  if (running()) kill(pid_, signal);
}

int ServerProcess::Wait() {
  while (!Eventually([this] { return HasExited(); })) Signal(SIGKILL);
  return exit_code_.value_or(-1);
}

int ServerProcess::Stop(int signal) {
  // The server would wait out its drain time for an idle connection.
  stub_.reset();
  channel_.reset();
  Signal(signal);
  return Wait();
}

std::string ServerProcess::output() const {
  std::ifstream file(dir_ / "output");
  return {std::istreambuf_iterator<char>(file), {}};
}

}  // namespace depcache::test
