#ifndef DEPCACHE_SERVICE_METRICS_CONNECTIONS_H_
#define DEPCACHE_SERVICE_METRICS_CONNECTIONS_H_

#include <cstdint>
#include <vector>

#include "absl/types/span.h"
#include "service/base/address.h"

namespace depcache::service {

// How many connections this process has accepted at each address and still has
// open. gRPC keeps that count only at a cost to every call, so this looks at
// the process's descriptors. All zero if /proc is not mounted.
std::vector<int64_t> CountConnections(absl::Span<const Address> listeners);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_METRICS_CONNECTIONS_H_
