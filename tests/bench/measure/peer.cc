#include "tests/bench/measure/peer.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "tests/bench/measure/workload.h"
#include "tests/support/server_process.h"

namespace depcache::bench {

Peer::~Peer() {
  if (socket_ >= 0) close(socket_);
  if (pid_ <= 0) return;
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

absl::Status Peer::StartMemcached(int64_t mebibytes) {
  // It refuses to run as root without -u, which other users' runs ignore.
  return Launch({"memcached", "-s", socket_path(), "-t", "1", "-m",
                 absl::StrCat(mebibytes), "-u", "root"});
}

absl::Status Peer::StartRedis() {
  return Launch({"redis-server", "--port", "0", "--unixsocket", socket_path(),
                 "--dir", dir_.path(), "--save", "", "--appendonly", "no"});
}

absl::Status Peer::Launch(std::vector<std::string> arguments) {
  name_ = arguments.front();
  std::vector<char*> argv;
  argv.reserve(arguments.size() + 1);
  for (std::string& argument : arguments) argv.push_back(argument.data());
  argv.push_back(nullptr);
  pid_ = fork();
  if (pid_ < 0) return absl::ErrnoToStatus(errno, "fork");
  if (pid_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(open("/dev/null", O_WRONLY | O_CLOEXEC), STDOUT_FILENO);
    execvp(argv[0], argv.data());
    _exit(127);
  }

  socket_ = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  if (socket_ < 0) return absl::ErrnoToStatus(errno, "socket");
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  socket_path().copy(address.sun_path, sizeof(address.sun_path) - 1);
  bool connected = false;
  test::Eventually([&] {
    if (waitpid(pid_, nullptr, WNOHANG) == pid_) pid_ = -1;
    connected = connect(socket_, reinterpret_cast<sockaddr*>(&address),
                        sizeof(address)) == 0;
    return connected || pid_ < 0;
  });
  if (connected) return absl::OkStatus();
  return absl::UnavailableError(name_ + " did not start: is it installed?");
}

absl::Status Peer::Await(int events) {
  constexpr int kPatienceMs = 60'000;
  pollfd wanted{socket_, static_cast<int16_t>(events), 0};
  if (poll(&wanted, 1, kPatienceMs) <= 0) {
    return absl::DeadlineExceededError(name_ + " did not answer in a minute");
  }
  return wanted.revents == POLLOUT ? absl::OkStatus() : Receive();
}

absl::Status Peer::Receive() {
  received_.erase(0, consumed_);
  consumed_ = 0;
  std::array<char, 1 << 16> chunk;
  const ssize_t count = read(socket_, chunk.data(), chunk.size());
  if (count <= 0) return absl::UnavailableError(name_ + " hung up");
  received_.append(chunk.data(), count);
  return absl::OkStatus();
}

absl::Status Peer::Send(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent =
        send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent >= 0) {
      bytes.remove_prefix(sent);
    } else if (errno == EAGAIN) {
      DEPCACHE_RETURN_IF_ERROR(Await(POLLIN | POLLOUT));
    } else {
      return absl::ErrnoToStatus(errno, "writing to " + name_);
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<std::string_view> Peer::ReadLine() {
  size_t end = 0;
  while ((end = received_.find("\r\n", consumed_)) == std::string::npos) {
    DEPCACHE_RETURN_IF_ERROR(Await(POLLIN));
  }
  const auto line =
      std::string_view(received_).substr(consumed_, end - consumed_);
  consumed_ = end + 2;
  return line;
}

absl::Status Peer::Expect(std::string_view reply) {
  // Line by line, so that a short reply is an error and not a long wait.
  while (!reply.empty()) {
    const std::string_view wanted = reply.substr(0, reply.find("\r\n"));
    const auto line = ReadLine();
    DEPCACHE_RETURN_IF_ERROR(line.status());
    if (*line != wanted) {
      return absl::DataLossError(absl::StrCat(name_, " answered ",
                                              storage::Quote(*line), ", not ",
                                              storage::Quote(wanted)));
    }
    reply.remove_prefix(std::min(reply.size(), wanted.size() + 2));
  }
  return absl::OkStatus();
}

absl::StatusOr<int64_t> Peer::MemcachedStat(const std::string& name) {
  DEPCACHE_RETURN_IF_ERROR(Send("stats\r\n"));
  const std::string label = absl::StrCat("STAT ", name, " ");
  absl::StatusOr<int64_t> stat =
      absl::NotFoundError(absl::StrCat("memcached reports no ", name));
  while (true) {
    const auto line = ReadLine();
    DEPCACHE_RETURN_IF_ERROR(line.status());
    if (*line == "END") return stat;
    int64_t number = 0;
    if (line->starts_with(label) &&
        absl::SimpleAtoi(std::string(line->substr(label.size())), &number)) {
      stat = number;
    }
  }
}

std::string MemcachedSet(const std::string& key, size_t value_bytes) {
  return absl::StrCat("set ", key, " 0 0 ", value_bytes, "\r\n",
                      ItemValue(key, value_bytes), "\r\n");
}

}  // namespace depcache::bench
