#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_PEERS_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_PEERS_H_

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <utility>

#include "absl/base/thread_annotations.h"
#include "absl/status/statusor.h"
#include "common/mutex.h"
#include "peer.pb.h"
#include "service/cluster/credentials.h"
#include "service/cluster/membership/slots.h"
#include "service/cluster/queues.h"
#include "storage/types.h"

namespace depcache::service::cluster {

namespace peer = ::depcache::peer::v1;

// How long a call is routed anew while the members change.
inline constexpr std::chrono::seconds kRoutingPatience{1};

inline absl::Status MembersAreChanging() {
  return absl::AbortedError("the members are changing");
}

// What an owner tells a peer, given the result of ServingState::WhileServing.
inline absl::Status AsOwner(const absl::Status& status) {
  if (!absl::IsUnavailable(status)) return status;
  return absl::AbortedError("the member that owns the key is not serving");
}

// Calls to the other members. Each has a deadline. A callback runs once, on one
// of the serving threads, and a call without one blocks. Thread-safe.
class Peers {
 public:
  // `max_bytes` bounds the requests that await an answer.
  Peers(Credentials credentials, size_t max_bytes, Queues& queues)
      : max_bytes_(max_bytes),
        queues_(queues),
        credentials_(std::move(credentials)) {}
  ~Peers() { Drain(); }

  // Waits until the callbacks of all calls have returned, and fails later calls
  // that have one.
  void Drain();

  void Forward(const Member& to, peer::ForwardRequest request,
               storage::Callback<peer::ForwardResponse> done);
  void Check(const Member& owner, peer::CheckRequest request,
             storage::Callback<peer::CheckResponse> done);
  void ListDependents(const Member& member, peer::ListDependentsRequest request,
                      storage::Callback<peer::ListDependentsResponse> done);
  // Gives up after a short while, so that the caller can see if `member` has
  // left.
  void Await(const Member& member, int64_t revision,
             storage::Callback<peer::AwaitResponse> done);

  // Whether `member` answers at its address.
  absl::Status Reach(const Member& member);
  absl::StatusOr<peer::Identity> Identify(const std::string& address);
  absl::StatusOr<peer::Identity> CallBack(const Member& member, int64_t joiner);
  absl::StatusOr<peer::SpareResponse> Spare(const Member& member);
  absl::StatusOr<peer::CopyNamesResponse> CopyNames(
      const Member& member, peer::CopyNamesRequest request);

  // Later calls use these, on new connections. Running calls keep their own.
  void Reload(const Credentials& credentials);

  // Closes the connections to addresses that are not in `view`.
  void KeepOnly(const View& view);

 private:
  struct Link;

  template <typename Request, typename Response, typename Method>
  void Call(const Member& to, Request request,
            std::chrono::milliseconds timeout, storage::Callback<Response> done,
            Method method);
  template <typename Response, typename Request, typename Method>
  absl::StatusOr<Response> Ask(const std::string& address, Method method,
                               const Request& request,
                               std::chrono::milliseconds timeout);
  // Fails if there is no room for `bytes`. Otherwise Leave must follow.
  absl::StatusOr<std::shared_ptr<Link>> Enter(const std::string& address,
                                              size_t bytes);
  void Leave(size_t bytes);

  const size_t max_bytes_;
  Queues& queues_;

  Mutex mutex_;
  std::condition_variable_any idle_;
  Credentials credentials_ ABSL_GUARDED_BY(mutex_);
  std::map<std::string, std::shared_ptr<Link>> links_ ABSL_GUARDED_BY(mutex_);
  size_t bytes_in_flight_ ABSL_GUARDED_BY(mutex_) = 0;
  bool drained_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_PEERS_H_
