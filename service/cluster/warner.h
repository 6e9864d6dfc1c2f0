#ifndef DEPCACHE_SERVICE_CLUSTER_WARNER_H_
#define DEPCACHE_SERVICE_CLUSTER_WARNER_H_

#include <chrono>
#include <string>
#include <utility>

#include "storage/base/log.h"

namespace depcache::service::cluster {

// Logs a trouble that keeps coming up, but not each time. For one thread.
class Warner {
 public:
  explicit Warner(storage::Logger log) : log_(std::move(log)) {}

  void Warn(const std::string& line) {
    const auto now = std::chrono::steady_clock::now();
    if (now < logged_ + std::chrono::seconds(line == line_ ? 30 : 1)) return;
    logged_ = now;
    line_ = line;
    log_(storage::Severity::kWarning, line);
  }

 private:
  const storage::Logger log_;
  std::string line_;
  std::chrono::steady_clock::time_point logged_ =
      std::chrono::steady_clock::time_point::min();
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_WARNER_H_
