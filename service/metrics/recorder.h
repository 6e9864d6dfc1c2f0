#ifndef DEPCACHE_SERVICE_METRICS_RECORDER_H_
#define DEPCACHE_SERVICE_METRICS_RECORDER_H_

#include <vector>

#include "service/metrics/histogram.h"
#include "storage/options.h"

namespace depcache::service {

// What has to be measured as it happens. The cache counts all the rest anyway.
struct Recorder {
  // For a server with that many threads.
  explicit Recorder(int threads);

  // The recorder must outlive the cache that `options` opens.
  void Watch(storage::Options& options);

  CountHistogram cascades;
  LatencyHistogram syncs;
  // By serving thread, then in the order of Methods().
  std::vector<std::vector<LatencyHistogram>> requests;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_METRICS_RECORDER_H_
