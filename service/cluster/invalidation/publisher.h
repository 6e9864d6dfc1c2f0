#ifndef DEPCACHE_SERVICE_CLUSTER_INVALIDATION_PUBLISHER_H_
#define DEPCACHE_SERVICE_CLUSTER_INVALIDATION_PUBLISHER_H_

#include <condition_variable>
#include <cstddef>
#include <deque>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "service/cluster/local_member.h"
#include "storage/types.h"

namespace depcache::service::cluster {

// Commits invalidations to etcd. Those that queue up during one transaction
// share the next. Thread-safe.
class Publisher {
 public:
  using Versions = std::vector<storage::Version>;

  explicit Publisher(LocalMember& local);
  ~Publisher() { Stop(); }

  // `done` gets each name's new version once every member has applied it or has
  // left. After UNAVAILABLE or INTERNAL it may have reached some members, or
  // none.
  void Invalidate(storage::Scope scope, storage::Names names,
                  storage::Duration grace, storage::Callback<Versions> done);

  // Commits what is queued if etcd is quick about it, and refuses later calls.
  void Stop();

 private:
  struct Call;
  // One name of one call. A Flush has an empty one.
  struct Write {
    std::shared_ptr<Call> call;
    size_t index;
    std::string name;
  };

  absl::Status Enqueue(const std::shared_ptr<Call>& call,
                       std::vector<std::string> names);
  // As much as one transaction holds. Empty once stopped.
  std::vector<Write> TakeBatch();
  etcd::TxnRequest TransactionFor(const std::vector<Write>& batch);
  void Commit(std::vector<Write> batch);
  void Settle(const std::vector<Write>& batch, const absl::Status& status,
              storage::Version version);

  LocalMember& local_;
  // These belong to the thread: the format of its batch, and how many records
  // it has made.
  int format_ = 1;
  int64_t records_ = 0;

  Mutex mutex_;
  std::condition_variable_any wake_;
  std::deque<Write> queue_ ABSL_GUARDED_BY(mutex_);
  // Of all writes that are not settled.
  size_t pending_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_INVALIDATION_PUBLISHER_H_
