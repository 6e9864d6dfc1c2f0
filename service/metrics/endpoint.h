#ifndef DEPCACHE_SERVICE_METRICS_ENDPOINT_H_
#define DEPCACHE_SERVICE_METRICS_ENDPOINT_H_

#include <functional>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "prometheus/metric_family.h"
#include "service/base/address.h"

namespace depcache::service {

// CheckCanListen, with an error that says the address is the one for metrics.
absl::Status CheckCanServeMetrics(const Address& address);

// Serves /metrics over plain HTTP, on a thread of its own. prometheus-cpp's own
// server cannot listen on IPv6 as Debian builds it.
class MetricsEndpoint {
 public:
  using Collect = std::function<std::vector<prometheus::MetricFamily>()>;

  // Calls `collect` for each scrape, until the destructor returns.
  static absl::StatusOr<std::unique_ptr<MetricsEndpoint>> Start(
      const Address& listen, Collect collect);
  ~MetricsEndpoint();

  // With the real port, where port 0 was asked for.
  const Address& address() const { return address_; }

 private:
  class Site;

  MetricsEndpoint();

  Address address_;
  std::unique_ptr<Site> site_;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_METRICS_ENDPOINT_H_
