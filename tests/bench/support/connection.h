#ifndef DEPCACHE_TESTS_BENCH_SUPPORT_CONNECTION_H_
#define DEPCACHE_TESTS_BENCH_SUPPORT_CONNECTION_H_

#include <functional>
#include <memory>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "depcache/v1/cache.pb.h"

namespace depcache::bench {

// One channel to a server, with one Pipeline stream. Not thread-safe.
class Connection {
 public:
  // Fills the next message, or leaves it empty if there is nothing to send
  // before more answers arrive.
  using Producer = std::function<void(v1::PipelineRequest&)>;
  // Sees each operation with its result, in the order that the server ran them.
  using Consumer = std::function<absl::Status(const v1::Operation&,
                                              const v1::OperationResult&)>;

  explicit Connection(const std::string& address);
  ~Connection();

  // Keeps up to `in_flight` messages unanswered until `produce` has no more.
  // A failed operation is an error. After an error the stream is unusable.
  absl::Status Run(int in_flight, const Producer& produce,
                   const Consumer& consume);

  // One round trip on the stream.
  absl::StatusOr<v1::OperationResult> Call(const v1::Operation& operation);

  absl::StatusOr<v1::GetStatsResponse> Stats();

 private:
  class Stream;

  std::unique_ptr<Stream> stream_;
};

// The CPU time that the server spent between two readings.
double CpuSeconds(const v1::GetStatsResponse& before,
                  const v1::GetStatsResponse& after);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_SUPPORT_CONNECTION_H_
