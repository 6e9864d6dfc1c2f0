#ifndef DEPCACHE_SERVICE_METRICS_TIMED_EXECUTOR_H_
#define DEPCACHE_SERVICE_METRICS_TIMED_EXECUTOR_H_

#include <cstddef>

#include "absl/types/span.h"
#include "service/api/executor.h"
#include "service/metrics/histogram.h"

namespace depcache::service {

// Times each request of another executor until its answer, which may wait for
// the disk. Each serving thread has its own, and none without metrics.
class TimedExecutor final : public Executor {
 public:
  // `latencies` is in the order of Methods(). Both must outlive all answers.
  TimedExecutor(Executor& inner, absl::Span<LatencyHistogram> latencies)
      : inner_(inner), latencies_(latencies) {}

  Started Execute(const Method& method, Rights rights,
                  grpc::ByteBuffer& request, Responder& responder) override;
  Opened Open(const Method& method, Rights rights,
              Conversation::Wake wake) override {
    return inner_.Open(method, rights, std::move(wake));
  }

 private:
  Executor& inner_;
  absl::Span<LatencyHistogram> latencies_;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_METRICS_TIMED_EXECUTOR_H_
