// Keeps requests in flight on loopback connections, from one thread. It spins
// rather than sleeps, so that no server pays for waking its client.
#ifndef DEPCACHE_TESTS_BENCH_LOAD_DRIVER_H_
#define DEPCACHE_TESTS_BENCH_LOAD_DRIVER_H_

#include <deque>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "tests/bench/load/session.h"
#include "tests/bench/load/traffic.h"

namespace depcache::bench::load {

class Driver {
 public:
  using NewSession = std::function<std::unique_ptr<Session>(OnReply)>;

  explicit Driver(Traffic& traffic);
  Driver(const Driver&) = delete;
  Driver& operator=(const Driver&) = delete;
  ~Driver();

  // Call once. The requests in flight are spread evenly over the connections.
  absl::Status Connect(uint16_t port, size_t connections,
                       const NewSession& new_session);

  // Sleeps until `file` can be read. Meanwhile it answers the server's pings,
  // or the server would hang up during a long turn of another.
  absl::Status AwaitInput(int file);

  // Each of these returns once every request has been answered.
  absl::Status Load();
  // Follows each reply with the next request.
  absl::Status RunClosedLoop(const std::function<bool()>& done);
  // Sends one request at a time, each `pause` after the last was answered.
  absl::Status RunLone(size_t count, Clock::duration pause);
  // Sends `count` requests on a fixed schedule, and appends their latencies.
  // These count from the scheduled time, so waiting to send is included.
  absl::Status RunOpenLoop(size_t count, Clock::duration interval,
                           std::vector<Clock::duration>& latencies);

 private:
  struct Link {
    int socket = -1;
    std::unique_ptr<Session> session;
    std::string output;
    bool dirty = false;
  };
  enum class Step : uint8_t { kSend, kWait, kStop };

  Step Prepare(Request& request);
  absl::Status Run(const std::function<Step(Request&)>& next);
  absl::Status Finish(Request& request, const std::vector<Answer>& answers);
  absl::Status Flush();
  absl::Status Poll();

  Traffic& traffic_;
  int epoll_;
  std::vector<Link> links_;
  std::vector<Request> requests_{kInFlight};
  std::deque<Request*> idle_;
  std::vector<char> buffer_;
  std::vector<Clock::duration>* latencies_ = nullptr;
};

}  // namespace depcache::bench::load

#endif  // DEPCACHE_TESTS_BENCH_LOAD_DRIVER_H_
