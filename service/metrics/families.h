#ifndef DEPCACHE_SERVICE_METRICS_FAMILIES_H_
#define DEPCACHE_SERVICE_METRICS_FAMILIES_H_

#include <optional>
#include <vector>

#include "prometheus/metric_family.h"
#include "service/base/address.h"
#include "service/metrics/recorder.h"
#include "storage/types.h"

namespace depcache::service {

// Where the server listens.
struct Ports {
  Address grpc;
  std::optional<Address> memcached{};
};

// Every metric of a scrape. Labels come from fixed lists, never from a request.
std::vector<prometheus::MetricFamily> MetricFamilies(
    const storage::Stats& stats, const Recorder& recorder, const Ports& ports);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_METRICS_FAMILIES_H_
