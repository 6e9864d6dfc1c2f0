#include "tests/shop/session.h"

#include <utility>

namespace depcache::shop {

Session::Session(bench::Connection& connection, Tamper tamper)
    : connection_(connection), tamper_(std::move(tamper)) {}

void Session::Send(v1::Operation operation, Then then) {
  if (tamper_) tamper_(operation);
  unsent_.push_back(std::move(operation));
  unanswered_.push_back(std::move(then));
}

void Session::After(Duration delay, std::function<void()> action) {
  timers_.emplace(Clock::now() + delay, std::move(action));
}

absl::Status Session::Drain() {
  // Keeps a message far below the limit on its size.
  constexpr int kMostPerMessage = 250;
  const Clock::time_point now = Clock::now();
  while (!timers_.empty() && timers_.begin()->first <= now) {
    timers_.extract(timers_.begin()).mapped()();
  }
  return connection_.Run(
      /*in_flight=*/1,
      [this](v1::PipelineRequest& request) {
        sent_at_ = Clock::now();
        for (; !unsent_.empty() && request.operations_size() < kMostPerMessage;
             unsent_.pop_front()) {
          *request.add_operations() = std::move(unsent_.front());
        }
      },
      [this](const v1::Operation& /*operation*/,
             const v1::OperationResult& result) {
        ++calls_;
        const Then then = std::move(unanswered_.front());
        unanswered_.pop_front();
        return then(result);
      });
}

}  // namespace depcache::shop
