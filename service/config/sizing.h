#ifndef DEPCACHE_SERVICE_CONFIG_SIZING_H_
#define DEPCACHE_SERVICE_CONFIG_SIZING_H_

// How much memory the settings need, and defaults that fit a container.

#include <cstddef>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "service/base/resources.h"

namespace depcache::service {

// The settings that decide how much memory the process may come to use.
struct Sizes {
  struct Size {
    size_t bytes = 0;
    // False for a default.
    bool given = false;
  };

  Size memory;
  Size transport;
  Size max_value;
  int threads = 1;
  bool cluster = false;
  // The most on the memcached port; zero if it is off.
  int connections = 0;
  bool connections_given = false;
};

// What --threads auto stands for.
int AutomaticThreads(const Resources& resources);

// How --transport-memory is shared out.
struct TransportShares {
  explicit TransportShares(size_t transport);

  // For unsent responses. Requests on their way in get twice as much.
  size_t responses;
  // The largest request.
  size_t message;
  // In a cluster, on top: requests that wait for other members.
  size_t forwarded;
  // How many calls may be open. gRPC does not count their own memory, which
  // only matters beside a budget too small for the largest message.
  std::optional<size_t> calls;
};

// Fails unless the largest value can travel.
absl::Status CheckTransport(const Sizes& sizes);

// The most that the process is expected to need.
size_t PeakBytes(const Sizes& sizes);

// Lowers the defaults until the peak is within `limit`, or they can go no
// lower. Returns a line for the log if it changed any.
std::optional<std::string> FitDefaults(size_t limit, Sizes& sizes);

// A line for the log, with the sum, if the peak is over the cgroup's limit, or
// if a size was given and the peak is more than the machine has.
std::optional<std::string> OversizeWarning(const Sizes& sizes,
                                           const Resources& resources);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_CONFIG_SIZING_H_
