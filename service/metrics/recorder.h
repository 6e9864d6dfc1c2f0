#ifndef DEPCACHE_SERVICE_METRICS_RECORDER_H_
#define DEPCACHE_SERVICE_METRICS_RECORDER_H_

#include <atomic>
#include <cstdint>
#include <vector>

#include "service/metrics/histogram.h"
#include "service/security/security.h"
#include "storage/options.h"

namespace depcache::service {

// What has to be measured as it happens. The cache counts all the rest anyway.
struct Recorder {
  // For a server with that many threads.
  explicit Recorder(int threads);

  // The recorder must outlive the cache that `options` opens.
  void Watch(storage::Options& options);
  // For the start, and each reload that succeeds.
  void NoteCertificate(const Security& security);

  // In Unix time; zero without TLS.
  std::atomic<int64_t> certificate_expiry = 0;
  std::atomic<bool> reload_failed = false;
  CountHistogram cascades;
  LatencyHistogram syncs;
  // By serving thread, then in the order of Methods().
  std::vector<std::vector<LatencyHistogram>> requests;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_METRICS_RECORDER_H_
