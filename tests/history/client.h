#ifndef DEPCACHE_TESTS_HISTORY_CLIENT_H_
#define DEPCACHE_TESTS_HISTORY_CLIENT_H_

#include <atomic>
#include <functional>
#include <random>

#include "tests/history/transport.h"

namespace depcache::history {

struct ClientOptions {
  std::vector<std::string> grpc{};  // At least one.
  std::vector<std::string> memcached{};
  Timeout timeout = std::chrono::seconds(2);
  // Writes large values, and asks Inspect about every miss.
  bool evicting = false;
  // Puts something between each client and the server.
  std::function<std::unique_ptr<Transport>(std::unique_ptr<Transport>)> wrap{};
};

// Sends calls over routes of its choice and records them. Not thread-safe.
class Client {
 public:
  // `clock` is shared by all clients of a history, and outlives them.
  Client(const ClientOptions& options, std::atomic<Time>& clock, uint64_t seed);

  // A random number in [0, bound).
  size_t Below(size_t bound) { return random_() % bound; }
  bool OneIn(size_t n) { return Below(n) == 0; }

  // Returns the call with its answer.
  Call Run(Call call);
  // Sends the calls as one Pipeline message.
  std::vector<Call> RunTogether(std::vector<Call> calls);

  History TakeHistory() { return std::move(history_); }

 private:
  struct Route {
    std::string name;
    bool pipeline = false;
    std::unique_ptr<Transport> transport;
    std::chrono::steady_clock::time_point resting_until{};
  };

  Route& Choose(const Call& call, bool pipeline_only);
  void Record(Route& route, std::span<Call> calls);
  void ExplainMiss(Call& miss);

  std::atomic<Time>& clock_;
  bool evicting_;
  std::mt19937_64 random_;
  std::vector<Route> routes_;
  History history_;
};

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_CLIENT_H_
