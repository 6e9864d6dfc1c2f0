#include "tests/history/client.h"

#include <thread>
#include <utility>

namespace depcache::history {
namespace {

// How long a client avoids a route that failed.
constexpr std::chrono::milliseconds kRest(200);
// Past the size at which the server copies a value outside its lock.
constexpr size_t kLargeValue = size_t{20} << 10;
// Deltas are random and at least this large, so no sum names another item.
constexpr size_t kLeastDelta = size_t{1} << 48;

}  // namespace

Call RefillOf(const Call& set) {
  return {.kind = Kind::kSet,
          .name = set.name,
          .padding = set.padding,
          .refills = {set.name, set.item, set.version}};
}

void FillMiss(const Call& miss, Call& set) {
  set.fill_token = miss.fill_token;
  set.missed_by = miss.end;
}

Client::Client(const ClientOptions& options, Ticker& ticker, uint64_t seed)
    : ticker_(ticker),
      evicting_(options.evicting),
      across_slots_(options.across_slots),
      random_(seed) {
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
  const bool large = evicting_ || OneIn(16);
  ChooseValue(call, large ? kLargeValue + Below(kLargeValue) : 1 + Below(300));
  Record(Choose(call, /*pipeline_only=*/false), {&call, 1});
  return call;
}

std::vector<Call> Client::RunTogether(std::vector<Call> calls) {
  for (Call& call : calls) ChooseValue(call, 1 + Below(40));
  Record(Choose(calls.front(), /*pipeline_only=*/true), calls);
  return calls;
}

void Client::ChooseValue(Call& call, size_t padding) {
  if (call.kind != Kind::kSet && call.kind != Kind::kIncrement) return;
  call.item = ticker_.NewItem();
  if (call.kind == Kind::kIncrement) {
    call.delta = static_cast<int64_t>(kLeastDelta + Below(kLeastDelta));
  } else if (call.is_refill()) {
    call.value = MakeValue(call.refills.item, call.padding);
  } else {
    call.padding = call.name.ends_with(kCounterSuffix) ? 0 : padding;
    call.value = MakeValue(call.item, call.padding);
  }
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
  const Time start = ticker_.Now();
  route.transport->Run(calls);
  const Time end = ticker_.Now();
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
    if (call.restored()) call.item = call.refills.item;
    call.value.clear();
    history_.push_back(call);
  }
}

void Client::ExplainMiss(Call& miss) {
  Call inspect{.kind = Kind::kWasEvicted, .name = miss.name};
  Choose(inspect, /*pipeline_only=*/false).transport->Run({&inspect, 1});
  miss.evicted = inspect.outcome != Outcome::kNotFound;
  miss.inspected_by = ticker_.Now();
}

}  // namespace depcache::history
