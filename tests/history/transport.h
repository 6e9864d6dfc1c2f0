#ifndef DEPCACHE_TESTS_HISTORY_TRANSPORT_H_
#define DEPCACHE_TESTS_HISTORY_TRANSPORT_H_

#include <chrono>
#include <memory>
#include <span>
#include <string>

#include "tests/history/call.h"

namespace depcache::history {

// One client's way to one address. It connects when it must, and again after a
// failure. Not thread-safe.
class Transport {
 public:
  virtual ~Transport() = default;

  // Whether this protocol can say `call`.
  virtual bool Supports(const Call& call) const = 0;
  // Runs the calls, in order where they share a key, and fills in the answers.
  // One that fails or times out keeps Outcome::kUnknown.
  virtual void Run(std::span<Call> calls) = 0;
};

using Timeout = std::chrono::milliseconds;

std::unique_ptr<Transport> NewUnary(const std::string& address,
                                    Timeout timeout);
std::unique_ptr<Transport> NewPipeline(const std::string& address,
                                       Timeout timeout);
std::unique_ptr<Transport> NewMemcached(const std::string& address,
                                        Timeout timeout);

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_TRANSPORT_H_
