#include "tests/bench/load/driver.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>

#include "common/status_macros.h"

namespace depcache::bench::load {
namespace {

constexpr std::chrono::seconds kPatience{30};
// Few, so that the first replies are followed up while the server is still
// busy with the others.
constexpr int kEventsPerPoll = 4;

}  // namespace

Driver::Driver(Traffic& traffic)
    : traffic_(traffic),
      epoll_(epoll_create1(EPOLL_CLOEXEC)),
      buffer_(size_t{64} << 10) {}

Driver::~Driver() {
  for (const Link& link : links_) close(link.socket);
  close(epoll_);
}

absl::Status Driver::Connect(uint16_t port, size_t connections,
                             const NewSession& new_session) {
  const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
  links_.resize(connections);
  for (Link& link : links_) {
    link.socket = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const int on = 1;
    epoll_event event{EPOLLIN, {&link}};
    if (link.socket < 0 ||
        connect(link.socket, reinterpret_cast<const sockaddr*>(&address),
                sizeof address) != 0 ||
        setsockopt(link.socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) !=
            0 ||
        epoll_ctl(epoll_, EPOLL_CTL_ADD, link.socket, &event) != 0) {
      return absl::ErrnoToStatus(errno, "cannot connect");
    }
    link.session = new_session([this](Request& request, const auto& answers) {
      return Finish(request, answers);
    });
    link.dirty = true;
  }
  for (Request& request : requests_) {
    request.slot = idle_.size();
    request.connection = request.slot % connections;
    idle_.push_back(&request);
  }
  return Flush();
}

absl::Status Driver::AwaitInput(int file) {
  std::array<pollfd, 2> files = {{{file, POLLIN, 0}, {epoll_, POLLIN, 0}}};
  while (files[0].revents == 0) {
    if (poll(files.data(), files.size(), -1) < 0 && errno != EINTR) {
      return absl::ErrnoToStatus(errno, "cannot wait");
    }
    DEPCACHE_RETURN_IF_ERROR(Poll());
    DEPCACHE_RETURN_IF_ERROR(Flush());
  }
  return absl::OkStatus();
}

absl::Status Driver::Load() {
  return Run([&](Request& request) {
    request.Clear();
    return traffic_.NextLoad(request) ? Step::kSend : Step::kStop;
  });
}

absl::Status Driver::RunClosedLoop(const std::function<bool()>& done) {
  size_t sent = 0;
  return Run([&](Request& request) {
    return ++sent > kInFlight && done() ? Step::kStop : Prepare(request);
  });
}

absl::Status Driver::RunLone(size_t count, Clock::duration pause) {
  Clock::time_point due = Clock::now();
  return Run([&](Request& request) {
    if (count == 0) return Step::kStop;
    const Clock::time_point now = Clock::now();
    if (idle_.size() < kInFlight) due = now + pause;
    if (now < due) return Step::kWait;
    --count;
    return Prepare(request);
  });
}

absl::Status Driver::RunOpenLoop(size_t count, Clock::duration interval,
                                 std::vector<Clock::duration>& latencies) {
  Clock::time_point due = Clock::now();
  latencies_ = &latencies;
  absl::Status status = Run([&](Request& request) {
    if (count == 0) return Step::kStop;
    if (Clock::now() < due) return Step::kWait;
    request.due = due;
    due += interval;
    --count;
    return Prepare(request);
  });
  latencies_ = nullptr;
  return status;
}

Driver::Step Driver::Prepare(Request& request) {
  request.Clear();
  traffic_.Next(request);
  return Step::kSend;
}

absl::Status Driver::Run(const std::function<Step(Request&)>& next) {
  Step step = Step::kSend;
  Clock::time_point last_send = Clock::now();
  while (step != Step::kStop || idle_.size() < kInFlight) {
    const Clock::time_point now = Clock::now();
    while (step != Step::kStop && !idle_.empty()) {
      Request& request = *idle_.front();
      step = next(request);
      if (step != Step::kSend) break;
      idle_.pop_front();
      Link& link = links_[request.connection];
      DEPCACHE_RETURN_IF_ERROR(link.session->Send(request));
      link.dirty = true;
      last_send = now;
    }
    if (now - last_send > kPatience) {
      return absl::DeadlineExceededError("the server does not answer");
    }
    DEPCACHE_RETURN_IF_ERROR(Flush());
    DEPCACHE_RETURN_IF_ERROR(Poll());
  }
  return Flush();
}

absl::Status Driver::Finish(Request& request,
                            const std::vector<Answer>& answers) {
  if (latencies_ != nullptr) latencies_->push_back(Clock::now() - request.due);
  idle_.push_back(&request);
  return traffic_.Check(request, answers);
}

absl::Status Driver::Flush() {
  for (Link& link : links_) {
    if (!link.dirty) continue;
    DEPCACHE_RETURN_IF_ERROR(link.session->TakeOutput(link.output));
    if (!link.output.empty()) {
      const ssize_t sent =
          send(link.socket, link.output.data(), link.output.size(),
               MSG_DONTWAIT | MSG_NOSIGNAL);
      if (sent < 0 && errno != EAGAIN) {
        return absl::ErrnoToStatus(errno, "cannot send");
      }
      if (sent > 0) link.output.erase(0, static_cast<size_t>(sent));
    }
    link.dirty = !link.output.empty();
  }
  return absl::OkStatus();
}

absl::Status Driver::Poll() {
  std::array<epoll_event, kEventsPerPoll> events;
  const int count = epoll_wait(epoll_, events.data(), kEventsPerPoll, 0);
  for (int i = 0; i < count; ++i) {
    Link& link = *static_cast<Link*>(events[i].data.ptr);
    const ssize_t size = recv(link.socket, buffer_.data(), buffer_.size(), 0);
    if (size < 0) return absl::ErrnoToStatus(errno, "cannot receive");
    if (size == 0) return absl::UnavailableError("the server hung up");
    DEPCACHE_RETURN_IF_ERROR(
        link.session->Receive({buffer_.data(), static_cast<size_t>(size)}));
    link.dirty = true;
  }
  return absl::OkStatus();
}

}  // namespace depcache::bench::load
