#ifndef DEPCACHE_SERVICE_BASE_LOG_H_
#define DEPCACHE_SERVICE_BASE_LOG_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "storage/base/log.h"

namespace depcache::service {

struct LogOptions {
  // Lines of a lower severity are dropped.
  storage::Severity least = storage::Severity::kInfo;
  // Whether to pass on what gRPC and protobuf log.
  bool libraries = false;
  bool json = false;
};

// Requires: no other thread has started.
void ConfigureLog(const LogOptions& options);

// Writes one line to stderr: the time in UTC, the severity and `text`, with any
// control character as a space and any invalid UTF-8 escaped. Thread-safe.
void Log(storage::Severity severity, std::string_view text);

// For a warning that clients can cause without end. Thread-safe.
class ThrottledLog {
 public:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::seconds kInterval{10};

  // Logs `text()`, unless a line went out in the last kInterval. A line says
  // how many were left out before it.
  void Warn(absl::FunctionRef<std::string()> text,
            Clock::time_point now = Clock::now());

 private:
  std::atomic<Clock::time_point> quiet_until_{Clock::time_point::min()};
  std::atomic<int64_t> left_out_ = 0;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_BASE_LOG_H_
