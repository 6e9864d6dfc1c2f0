#include "service/metrics/timed_executor.h"

#include <chrono>

namespace depcache::service {
namespace {

// Deletes itself when it has the answer.
class TimedResponder final : public Responder {
 public:
  TimedResponder(Responder& inner, LatencyHistogram& latency)
      : inner_(inner), latency_(latency) {}

  void Respond(grpc::ByteBuffer& response) override { End().Respond(response); }
  void Fail(const absl::Status& status) override { End().Fail(status); }
  size_t Room() const override { return inner_.Room(); }

 private:
  using Clock = std::chrono::steady_clock;

  // Comes before the answer is passed on, after which the server may be gone.
  Responder& End() {
    latency_.Observe(std::chrono::nanoseconds(Clock::now() - began_).count());
    Responder& inner = inner_;
    delete this;
    return inner;
  }

  Responder& inner_;
  LatencyHistogram& latency_;
  Clock::time_point began_ = Clock::now();
};

}  // namespace

Started TimedExecutor::Execute(const Method& method, Rights rights,
                               grpc::ByteBuffer& request,
                               Responder& responder) {
  LatencyHistogram& latency = latencies_[IndexOf(method)];
  return inner_.Execute(method, rights, request,
                        *new TimedResponder(responder, latency));
}

}  // namespace depcache::service
