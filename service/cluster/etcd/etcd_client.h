#ifndef DEPCACHE_SERVICE_CLUSTER_ETCD_ETCD_CLIENT_H_
#define DEPCACHE_SERVICE_CLUSTER_ETCD_ETCD_CLIENT_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <unordered_set>

#include "absl/base/thread_annotations.h"
#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "common/mutex.h"
#include "etcd.pb.h"
#include "service/cluster/credentials.h"
#include "service/cluster/etcd/keyspace.h"
#include "service/cluster/options.h"

namespace grpc {
class Channel;
class ClientContext;
class CompletionQueue;
class Status;
}  // namespace grpc

namespace depcache::service::cluster {

namespace etcd = etcdserverpb;

// Blocking calls to one member of etcd at a time. When a call finds that member
// unreachable or without a leader, all calls on it end, and the next ones go to
// the next member. No call is retried. Thread-safe.
class EtcdClient {
 public:
  // `options` must outlive the client.
  EtcdClient(const Options& options, Credentials credentials)
      : options_(options), credentials_(std::move(credentials)) {}

  // For the next connection and the next login. The present ones stay, so that
  // the lease and the watch are not put at risk.
  void Reload(const Credentials& credentials);

  // Linearizable.
  absl::StatusOr<etcd::RangeResponse> Range(const etcd::RangeRequest& request);
  absl::StatusOr<etcd::RangeResponse> Get(const std::string& key);
  // Visits all of a range, in pages of the request's limit.
  absl::Status List(etcd::RangeRequest request,
                    absl::FunctionRef<absl::Status(etcd::KeyValue&)> visit);
  absl::StatusOr<etcd::TxnResponse> Txn(const etcd::TxnRequest& request);
  // Unlike a transaction, this works while etcd is at its quota.
  absl::Status Delete(const std::string& key);
  absl::Status Compact(int64_t revision);
  // Such as "3.6.4".
  absl::StatusOr<std::string> Release();

  absl::StatusOr<etcd::LeaseResponse> Grant(std::chrono::seconds term);
  absl::StatusOr<etcd::LeaseResponse> Renew(int64_t lease);
  absl::Status Revoke(int64_t lease);

  // Gives `apply` the changes under `prefix` from `revision` on, until `apply`
  // or the stream fails. OUT_OF_RANGE if that revision has been compacted, or
  // after AbandonWatch. One at a time. `queue` is one of Queues.
  absl::Status Watch(
      grpc::CompletionQueue& queue, const std::string& prefix, int64_t revision,
      absl::FunctionRef<absl::Status(const etcd::WatchResponse&)> apply);

  // Ends the running Watch, if there is one, for having lost changes.
  void AbandonWatch();
  // Ends the calls that are running.
  void Interrupt();
  // Counts up whenever the calls move to another member.
  size_t moves() const { return moves_; }

 private:
  struct Link {
    std::shared_ptr<grpc::Channel> channel;
    std::string token;
  };
  using Body = absl::FunctionRef<grpc::Status(
      const std::shared_ptr<grpc::Channel>&, grpc::ClientContext&)>;

  // No deadline if `timeout` is zero.
  absl::Status Call(std::chrono::milliseconds timeout, Body body);
  absl::Status CallOn(const Link& link, std::chrono::milliseconds timeout,
                      Body body);
  absl::Status LogIn(Link& link);
  Link CurrentLink();
  void NoteFailure(const Link& link, const absl::Status& status);

  const Options& options_;
  std::atomic<size_t> moves_ = 0;

  Mutex mutex_;
  Credentials credentials_ ABSL_GUARDED_BY(mutex_);
  Link link_ ABSL_GUARDED_BY(mutex_);
  std::unordered_set<grpc::ClientContext*> running_ ABSL_GUARDED_BY(mutex_);
  grpc::ClientContext* watch_ ABSL_GUARDED_BY(mutex_) = nullptr;
};

// Whether a call that failed so twice running would fail again. Once is not
// enough, since etcd gives the same codes for a login that has run out.
inline bool IsPermanent(const absl::Status& status) {
  return absl::IsInvalidArgument(status) || absl::IsPermissionDenied(status) ||
         absl::IsUnauthenticated(status) || absl::IsUnimplemented(status) ||
         absl::IsFailedPrecondition(status);
}

// Whether that release of etcd can end live leases, or drop events of a watch.
bool HasKnownFaults(const std::string& release);

inline etcd::RangeRequest AllUnder(const std::string& prefix, int64_t limit) {
  etcd::RangeRequest request;
  request.set_key(prefix);
  request.set_range_end(Keyspace::EndOf(prefix));
  request.set_limit(limit);
  return request;
}

// Lets `txn` run only if no key from `key` up to `end`, or `key` alone, has
// been put since `revision`.
inline void RequireNoPutSince(etcd::TxnRequest& txn, int64_t revision,
                              std::string key, std::string end = "") {
  etcd::Compare& compare = *txn.add_compare();
  compare.set_target(etcd::Compare::MOD);
  compare.set_result(etcd::Compare::LESS);
  compare.set_mod_revision(revision + 1);
  compare.set_key(std::move(key));
  compare.set_range_end(std::move(end));
}

inline etcd::Put& AddPut(etcd::TxnRequest& txn, std::string key,
                         std::string value) {
  etcd::Put& put = *txn.add_success()->mutable_put();
  put.set_key(std::move(key));
  put.set_value(std::move(value));
  return put;
}

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ETCD_ETCD_CLIENT_H_
