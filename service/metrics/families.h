#ifndef DEPCACHE_SERVICE_METRICS_FAMILIES_H_
#define DEPCACHE_SERVICE_METRICS_FAMILIES_H_

#include <vector>

#include "prometheus/metric_family.h"
#include "service/metrics/recorder.h"
#include "storage/types.h"

namespace depcache::service {

// Every metric of a scrape. Labels come from fixed lists, never from a request.
std::vector<prometheus::MetricFamily> MetricFamilies(
    const storage::Stats& stats, const Recorder& recorder);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_METRICS_FAMILIES_H_
