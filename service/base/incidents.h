#ifndef DEPCACHE_SERVICE_BASE_INCIDENTS_H_
#define DEPCACHE_SERVICE_BASE_INCIDENTS_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "absl/status/status.h"

namespace depcache::service {

// Counts of what has gone wrong, for the metrics. They belong to the process,
// since gRPC reports handshakes to a global function. A call that succeeds
// touches none. Thread-safe.
struct Incidents {
  using Count = std::atomic<int64_t>;

  struct ByCode {
    void Add(absl::StatusCode code) {
      const auto index = static_cast<size_t>(code);
      if (index != 0 && index < counts.size()) ++counts[index];
    }

    std::array<Count,
               static_cast<size_t>(absl::StatusCode::kUnauthenticated) + 1>
        counts{};
  };

  static Incidents& Get() {
    static constinit Incidents incidents;
    return incidents;
  }

  // Of clients' calls, and of the operations in a Batch or Pipeline message.
  ByCode call_errors;
  ByCode operation_errors;
  Count refused_tokens = 0;
  Count failed_handshakes = 0;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_BASE_INCIDENTS_H_
