#ifndef DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_CLIENT_H_
#define DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_CLIENT_H_

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "depcache/options.h"
#include "depcache/types.h"
#include "depcache/watcher.h"

namespace depcache {

// Include "depcache/v1/cache.pb.h" to use the calls that take or give these.
namespace v1 {
class BatchRequest;
class BatchResponse;
class GetSlotsResponse;
class GetStatsResponse;
class GetTopResponse;
class InspectResponse;
class ListKeysResponse;
}  // namespace v1

namespace internal {
class Transport;
}  // namespace internal

// A connection to depcached. Thread-safe: share one per process. Calls block
// unless named Async. A miss or a refused Set is a result, not an error.
// cache.proto specifies each call. Names must be UTF-8; values are any bytes.
class Client {
 public:
  using GetCallback = std::function<void(absl::StatusOr<GetResult>)>;
  using Loader = absl::FunctionRef<absl::StatusOr<std::string>()>;
  // By key.
  using Values = std::map<std::string, std::string>;
  using ManyLoader = absl::FunctionRef<absl::StatusOr<Values>(
      const std::vector<std::string>& missing)>;

  // Fails only for bad options. It connects on first use, and again as needed.
  static absl::StatusOr<std::unique_ptr<Client>> Create(
      ClientOptions options = {});

  // No blocking call may be running. Unanswered GetAsync calls end CANCELLED,
  // and failed invalidations that it still keeps are lost, with a warning.
  ~Client();

  // Returns the cached value, or runs `loader` on this thread and offers its
  // value to the cache. What the loader reads through this client, on this
  // thread, becomes a dependency. With the server down, it runs the loader.
  absl::StatusOr<std::string> GetOrCompute(std::string_view key, Loader loader,
                                           const ComputeOptions& options = {});
  // The same for up to 10,000 keys, with one call of `loader` for those that
  // miss, and no leases. A key that it leaves out is left out of the result.
  absl::StatusOr<Values> GetOrComputeMany(
      const std::vector<std::string>& keys, ManyLoader loader,
      const ComputeManyOptions& options = {});

  absl::StatusOr<GetResult> Get(std::string_view key,
                                const GetOptions& options = {});
  // `done` runs once: at once for a bad key, else on the client's own thread,
  // where it holds up other calls and must not throw or destroy the client.
  void GetAsync(std::string_view key, const GetOptions& options,
                GetCallback done);
  absl::StatusOr<std::vector<GetResult>> BatchGet(
      const std::vector<std::string>& keys,
      const BatchGetOptions& options = {});

  absl::StatusOr<SetResult> Set(std::string_view key, std::string_view value,
                                const SetOptions& options = {});
  // These two tell whether the key was live.
  absl::StatusOr<bool> Delete(std::string_view key, Timeout timeout = {});
  absl::StatusOr<bool> Touch(std::string_view key, Duration ttl,
                             Timeout timeout = {});
  // The new value, or nothing if the key is not live.
  absl::StatusOr<std::optional<int64_t>> Increment(std::string_view key,
                                                   int64_t delta = 1,
                                                   Timeout timeout = {});
  // These three tell whether the token held the lease. FailLease releases it,
  // and tells the waiters to load the value themselves.
  absl::StatusOr<bool> ReleaseLease(std::string_view key,
                                    std::string_view fill_token,
                                    Timeout timeout = {});
  absl::StatusOr<bool> FailLease(std::string_view key,
                                 std::string_view fill_token,
                                 Timeout timeout = {});
  absl::StatusOr<bool> ExtendLease(std::string_view key,
                                   std::string_view fill_token, Duration lease,
                                   Timeout timeout = {});
  absl::Status AddDependency(std::string_view key,
                             const std::vector<Dependency>& depends_on,
                             Timeout timeout = {});
  absl::Status AddTag(std::string_view key,
                      const std::vector<std::string>& tags,
                      Timeout timeout = {});

  // These three are tried until their deadline. If an outage fails one, the
  // client also keeps it, and sends it first when the server is back. The first
  // two give the new versions, in order.
  absl::StatusOr<std::vector<int64_t>> InvalidateTag(
      const std::vector<std::string>& tags,
      const InvalidateOptions& options = {});
  absl::StatusOr<std::vector<int64_t>> InvalidateNamespace(
      const std::vector<std::string>& namespaces,
      const InvalidateOptions& options = {});
  absl::Status Flush(Timeout timeout = {});
  absl::StatusOr<Versions> GetVersions(
      const std::vector<VersionQuery>& tags,
      const std::vector<VersionQuery>& namespaces = {}, Timeout timeout = {});

  absl::StatusOr<QueryPage> QueryDimension(Dimension fixed,
                                           std::string_view part,
                                           const QueryOptions& options = {});
  // Sent as it is and never retried. A loader that reads through it is not
  // stored.
  absl::StatusOr<v1::BatchResponse> Batch(const v1::BatchRequest& request,
                                          Timeout timeout = {});
  absl::StatusOr<v1::InspectResponse> Inspect(
      std::string_view key, const InspectOptions& options = {});
  // One page, which may be empty although more follow.
  absl::StatusOr<v1::ListKeysResponse> ListKeys(
      const ListKeysOptions& options = {});
  // Returns once the watch has begun, so it sees every later invalidation.
  absl::StatusOr<std::unique_ptr<Watcher>> Watch(
      const WatchOptions& options = {});
  // A call makes the server sample for 10 s, so the first finds no rates.
  absl::StatusOr<v1::GetTopResponse> GetTop(const TopOptions& options = {});
  absl::StatusOr<v1::GetStatsResponse> GetStats(Timeout timeout = {});
  absl::StatusOr<v1::GetSlotsResponse> GetSlots(Timeout timeout = {});
  // Whether gRPC's standard health service says SERVING, at any address.
  absl::StatusOr<bool> CheckHealth(Timeout timeout = {});
  // Makes no call. All zero without near_bytes.
  NearCounters GetNearCounters() const;

 private:
  Client(ClientOptions options, std::unique_ptr<internal::Transport> transport);

  const ClientOptions options_;
  std::unique_ptr<internal::Transport> transport_;
};

// Adds tags to the fill of this thread's innermost loader. FAILED_PRECONDITION
// if there is none.
absl::Status AddTags(const std::vector<std::string>& tags);

// While one exists, this thread's reads are no dependencies of the loaders that
// are running.
class Untracked {
 public:
  Untracked();
  ~Untracked();
  Untracked(const Untracked&) = delete;
  Untracked& operator=(const Untracked&) = delete;
};

}  // namespace depcache

#endif  // DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_CLIENT_H_
