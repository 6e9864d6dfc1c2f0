#ifndef DEPCACHE_TESTS_HISTORY_CLIENT_H_
#define DEPCACHE_TESTS_HISTORY_CLIENT_H_

#include <functional>
#include <random>
#include <string_view>

#include "tests/history/ticker.h"
#include "tests/history/transport.h"

namespace depcache::history {

inline constexpr std::string_view kCounterSuffix = "-count";

// A Set of the value that `set` stored, which had been answered with a version.
Call RefillOf(const Call& set);
// Gives `set` the fill token of `miss`.
void FillMiss(const Call& miss, Call& set);

struct ClientOptions {
  std::vector<std::string> grpc{};  // At least one.
  std::vector<std::string> memcached{};
  Timeout timeout = std::chrono::seconds(2);
  // Writes large values, and asks Inspect about every miss.
  bool evicting = false;
  // Also makes keys depend on those of other slots.
  bool across_slots = false;
  // Puts something between each client and the server.
  std::function<std::unique_ptr<Transport>(std::unique_ptr<Transport>)> wrap{};
};

// Sends calls over routes of its choice and records them. Not thread-safe.
class Client {
 public:
  // `ticker` is shared by all clients of a history, and outlives them.
  Client(const ClientOptions& options, Ticker& ticker, uint64_t seed);

  // A random number in [0, bound).
  size_t Below(size_t bound) { return random_() % bound; }
  bool OneIn(size_t n) { return Below(n) == 0; }

  bool evicting() const { return evicting_; }
  bool across_slots() const { return across_slots_; }

  // Returns the call with its answer. It chooses the value of a Set, a number
  // if the key ends in kCounterSuffix, and the delta of an Increment.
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

  void ChooseValue(Call& call, size_t padding);
  Route& Choose(const Call& call, bool pipeline_only);
  void Record(Route& route, std::span<Call> calls);
  void ExplainMiss(Call& miss);

  Ticker& ticker_;
  bool evicting_;
  bool across_slots_;
  std::mt19937_64 random_;
  std::vector<Route> routes_;
  History history_;
};

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_CLIENT_H_
