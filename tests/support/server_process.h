#ifndef DEPCACHE_TESTS_SUPPORT_SERVER_PROCESS_H_
#define DEPCACHE_TESTS_SUPPORT_SERVER_PROCESS_H_

#include <sys/types.h>

#include <csignal>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "depcache/v1/cache.grpc.pb.h"
#include "grpcpp/channel.h"
#include "grpcpp/security/credentials.h"
#include "tests/support/temp_dir.h"

namespace depcache::test {

// Polls until `condition` holds. False if it does not within a minute.
bool Eventually(const std::function<bool()>& condition);

// A channel with a connection of its own that takes messages of any size.
std::shared_ptr<grpc::Channel> Connect(
    const std::string& address,
    const std::shared_ptr<grpc::ChannelCredentials>& credentials =
        grpc::InsecureChannelCredentials());

// The real depcached, on a free loopback port and a data directory of its own.
// It is killed when this object or the thread that started it ends.
class ServerProcess {
 public:
  struct Options {
    // These come after --listen and --data-dir, so they can override both.
    std::vector<std::string> flags{};
    // "NAME=value". No DEPCACHE_* variable is inherited.
    std::vector<std::string> environment{};
    // Of channel().
    std::shared_ptr<grpc::ChannelCredentials> credentials =
        grpc::InsecureChannelCredentials();
  };

  ServerProcess() = default;
  ~ServerProcess();

  // Returns when the server listens, or fails with its output if it exits.
  // After Stop, starts it again on the same data directory and a new port.
  absl::Status Start(const Options& options);
  absl::Status Start() { return Start({}); }

  void Signal(int signal) const;
  // Waits for the end. Returns the exit code, or 128 plus the fatal signal.
  // Kills a server that takes over a minute.
  int Wait();
  // SIGKILL makes it a crash.
  int Stop(int signal = SIGTERM);

  // All that the latest run wrote to stderr and stdout.
  std::string output() const;
  std::string data_dir() const { return dir_ / "data"; }
  pid_t pid() const { return pid_; }

  // These are valid from a Start that succeeded until Stop.
  const std::string& address() const { return address_; }
  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }
  v1::CacheService::Stub& stub() const { return *stub_; }

 private:
  absl::Status Spawn(const Options& options);
  bool HasExited();
  bool running() const { return pid_ > 0 && !exit_code_; }

  TempDir dir_;
  pid_t pid_ = -1;
  std::optional<int> exit_code_;
  std::string address_;
  std::shared_ptr<grpc::Channel> channel_;
  std::unique_ptr<v1::CacheService::Stub> stub_;
};

}  // namespace depcache::test

#endif  // DEPCACHE_TESTS_SUPPORT_SERVER_PROCESS_H_
