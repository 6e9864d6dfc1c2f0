#include "service/metrics/recorder.h"

#include <chrono>

#include "service/api/executor.h"
#include "service/security/pem.h"

namespace depcache::service {

Recorder::Recorder(int threads) {
  for (int i = 0; i < threads; ++i) requests.emplace_back(Methods().size());
}

void Recorder::Watch(storage::Options& options) {
  options.on_cascade_end = [this](size_t killed) {
    cascades.Observe(static_cast<int64_t>(killed));
  };
  options.on_sync = [this](storage::Duration time) {
    syncs.Observe(std::chrono::nanoseconds(time).count());
  };
}

void Recorder::NoteCertificate(const Security& security) {
  if (security.tls) certificate_expiry = ExpiryOf(security.tls->chain);
}

}  // namespace depcache::service
