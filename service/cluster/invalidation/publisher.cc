#include "service/cluster/invalidation/publisher.h"

#include <algorithm>
#include <map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "storage/limits.h"

namespace depcache::service::cluster {
namespace {

// etcd's default limit. With names of at most 1 KiB, it also keeps a
// transaction far below etcd's 1.5 MiB.
constexpr size_t kKeysPerTransaction = 128;
constexpr size_t kMaxPendingBytes = size_t{32} << 20;
constexpr size_t kBytesPerWrite = 256;

absl::Status NotCommitted(const absl::Status& cause) {
  const bool full = absl::IsResourceExhausted(cause);
  return absl::UnavailableError(absl::StrCat(
      "the invalidation may not have taken effect: ", cause.message(),
      full ? "; if etcd is at its storage quota, raise it or defragment, and "
             "disarm its alarm"
           : ""));
}

}  // namespace

// Guarded by the publisher's mutex until the last write is settled.
struct Publisher::Call {
  storage::Duration grace;
  storage::Callback<Versions> done;
  AppliedRevision::Clock::time_point deadline;
  Versions versions{};
  size_t unsettled = 0;
  absl::Status status{};
};

Publisher::Publisher(LocalMember& local)
    : local_(local), thread_([this] {
        for (std::vector<Write> batch; !(batch = TakeBatch()).empty();)
          Commit(std::move(batch));
      }) {}

void Publisher::Invalidate(storage::Scope scope, storage::Names names,
                           storage::Duration grace,
                           storage::Callback<Versions> done) {
  std::vector<std::string> keys;
  absl::Status status = storage::Canonicalize(scope, names, keys);
  status.Update(storage::CheckDuration("grace", grace));
  status.Update(local_.serving.CheckServing());
  if (!status.ok()) return done(status);
  if (scope == storage::Scope::kEverything) keys.emplace_back();
  if (keys.empty()) return done(Versions());
  for (std::string& key : keys) key = local_.keys.record(scope, key);

  const auto deadline = local_.DeadlineForAll();
  const auto call = std::make_shared<Call>(Call{
      grace, std::move(done), deadline, Versions(keys.size()), keys.size()});
  if (status = Enqueue(call, std::move(keys)); !status.ok()) call->done(status);
}

absl::Status Publisher::Enqueue(const std::shared_ptr<Call>& call,
                                std::vector<std::string> keys) {
  const Lock lock(mutex_);
  if (stopping_) return absl::UnavailableError("this member is stopping");
  if (pending_bytes_ >= kMaxPendingBytes) {
    return absl::ResourceExhaustedError(absl::StrCat(
        pending_bytes_,
        " bytes of invalidations are waiting for the cluster; the limit is ",
        kMaxPendingBytes));
  }
  for (size_t i = 0; i < keys.size(); ++i) {
    pending_bytes_ += keys[i].size() + kBytesPerWrite;
    queue_.push_back({call, i, std::move(keys[i])});
  }
  wake_.notify_one();
  return absl::OkStatus();
}

void Publisher::Stop() {
  {
    const Lock lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  if (thread_.joinable()) thread_.join();
}

std::vector<Publisher::Write> Publisher::TakeBatch() {
  const Lock lock(mutex_);
  while (queue_.empty() && !stopping_) wake_.wait(mutex_);
  std::vector<Write> batch;
  for (; !queue_.empty() && batch.size() < kKeysPerTransaction;
       queue_.pop_front()) {
    batch.push_back(std::move(queue_.front()));
  }
  return batch;
}

void Publisher::Commit(std::vector<Write> batch) {
  // etcd refuses a key twice in one transaction. The shortest grace does for
  // all.
  std::map<std::string_view, storage::Duration> graces;
  for (const Write& write : batch) {
    storage::Duration& grace =
        graces.try_emplace(write.key, write.call->grace).first->second;
    grace = std::min(grace, write.call->grace);
  }
  etcd::TxnRequest txn;
  for (const auto& [key, grace] : graces)
    AddPut(txn, std::string(key), std::to_string(grace.count()));

  const int64_t self = local_.serving.place().self;
  const auto deadline = batch.back().call->deadline;
  absl::StatusOr<etcd::TxnResponse> committed;
  // Invalidating twice does no harm, so one of unknown outcome is sent again. A
  // change of leader then costs the caller time and no error.
  while (true) {
    if (absl::Status status = local_.serving.CheckServing(); !status.ok()) {
      return Settle(batch, NotCommitted(status), 0);
    }
    committed = local_.etcd.Txn(txn);
    if (committed.ok()) break;
    if (absl::IsResourceExhausted(committed.status()) ||
        AppliedRevision::Clock::now() >= deadline) {
      return Settle(batch, NotCommitted(committed.status()), 0);
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }
  const int64_t revision = committed->header().revision();
  Spawn(AwaitAllMembers(local_, self, revision, deadline),
        [this, revision, batch = std::move(batch)](const absl::Status& status) {
          Settle(batch,
                 status.ok() ? status
                             : absl::UnavailableError(absl::StrCat(
                                   "the invalidation is committed, but some "
                                   "member may not have applied it: ",
                                   status.message())),
                 local_.base + revision);
        });
}

void Publisher::Settle(const std::vector<Write>& batch,
                       const absl::Status& status, storage::Version version) {
  std::vector<Call*> ended;
  {
    const Lock lock(mutex_);
    for (const Write& write : batch) {
      pending_bytes_ -= write.key.size() + kBytesPerWrite;
      write.call->versions[write.index] = version;
      write.call->status.Update(status);
      if (--write.call->unsettled == 0) ended.push_back(write.call.get());
    }
  }
  for (Call* call : ended) {
    if (call->status.ok()) {
      call->done(std::move(call->versions));
    } else {
      call->done(call->status);
    }
  }
}

}  // namespace depcache::service::cluster
