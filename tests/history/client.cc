#include "tests/history/client.h"

#include <thread>
#include <utility>

namespace depcache::history {
namespace {

// How long a client avoids a route that failed.
constexpr std::chrono::milliseconds kRest(200);
// Past the size at which the server copies a value outside its lock.
constexpr size_t kLargeValue = size_t{20} << 10;

}  // namespace

Client::Client(const ClientOptions& options, std::atomic<Time>& clock,
               uint64_t seed)
    : clock_(clock), evicting_(options.evicting), random_(seed) {
  for (const std::string& address : options.grpc) {
    routes_.push_back(
        {"unary " + address, false, NewUnary(address, options.timeout)});
    routes_.push_back(
        {"Pipeline " + address, true, NewPipeline(address, options.timeout)});
  }
  for (const std::string& address : options.memcached) {
    routes_.push_back({"memcached " + address, false,
                       NewMemcached(address, options.timeout)});
  }
  if (!options.wrap) return;
  for (Route& route : routes_)
    route.transport = options.wrap(std::move(route.transport));
}

Call Client::Run(Call call) {
  if (call.kind == Kind::kSet) {
    call.item = ++clock_;
    const bool large = evicting_ || OneIn(16);
    call.value = MakeValue(
        call.item, large ? kLargeValue + Below(kLargeValue) : Below(300));
  }
  Record(Choose(call, /*pipeline_only=*/false), {&call, 1});
  return call;
}

std::vector<Call> Client::RunTogether(std::vector<Call> calls) {
  for (Call& call : calls) {
    if (call.kind != Kind::kSet) continue;
    call.item = ++clock_;
    call.value = MakeValue(call.item, Below(40));
  }
  Record(Choose(calls.front(), /*pipeline_only=*/true), calls);
  return calls;
}

Client::Route& Client::Choose(const Call& call, bool pipeline_only) {
  for (;;) {
    std::vector<Route*> usable;
    const auto now = std::chrono::steady_clock::now();
    for (Route& route : routes_) {
      if ((route.pipeline || !pipeline_only) && route.resting_until <= now &&
          route.transport->Supports(call)) {
        usable.push_back(&route);
      }
    }
    if (!usable.empty()) return *usable[Below(usable.size())];
    std::this_thread::sleep_for(kRest / 10);
  }
}

void Client::Record(Route& route, std::span<Call> calls) {
  const Time start = ++clock_;
  route.transport->Run(calls);
  const Time end = ++clock_;
  for (Call& call : calls) {
    call.start = start;
    call.end = call.unknown() ? kNever : end;
    call.route = route.name;
    if (call.unknown())
      route.resting_until = std::chrono::steady_clock::now() + kRest;
    if (call.kind == Kind::kGet) {
      if (call.ok()) call.item = ItemOfValue(call.value);
      if (evicting_ && call.outcome == Outcome::kNotFound) ExplainMiss(call);
    }
    call.value.clear();
    history_.push_back(call);
  }
}

void Client::ExplainMiss(Call& miss) {
  Call inspect{.kind = Kind::kWasEvicted, .name = miss.name};
  Choose(inspect, /*pipeline_only=*/false).transport->Run({&inspect, 1});
  miss.evicted = inspect.outcome != Outcome::kNotFound;
  miss.inspected_by = ++clock_;
}

}  // namespace depcache::history
