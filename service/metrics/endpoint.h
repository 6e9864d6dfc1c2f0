#ifndef DEPCACHE_SERVICE_METRICS_ENDPOINT_H_
#define DEPCACHE_SERVICE_METRICS_ENDPOINT_H_

#include <memory>
#include <thread>

#include "absl/status/statusor.h"
#include "service/base/address.h"
#include "service/metrics/recorder.h"
#include "storage/cache.h"

namespace prometheus {
class Exposer;
}  // namespace prometheus

namespace depcache::service {

// CheckCanListen, with an error that says the address is the one for metrics.
absl::Status CheckCanServeMetrics(const Address& address);

// Serves /metrics over plain HTTP, on threads of its own.
class MetricsEndpoint {
 public:
  // `cache` and `recorder` must last until Stop or the destructor.
  static absl::StatusOr<std::unique_ptr<MetricsEndpoint>> Start(
      const Address& listen, const storage::Cache& cache,
      const Recorder& recorder);

  // Ends all use of the cache. The HTTP server takes up to two seconds to end,
  // which only the destructor waits for, so that saving the items need not.
  void Stop();
  ~MetricsEndpoint();

  // With the real port, where port 0 was asked for.
  const Address& address() const { return address_; }

 private:
  class Collector;

  MetricsEndpoint() = default;

  Address address_;
  std::shared_ptr<Collector> collector_;
  std::unique_ptr<prometheus::Exposer> exposer_;
  std::jthread stopper_;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_METRICS_ENDPOINT_H_
