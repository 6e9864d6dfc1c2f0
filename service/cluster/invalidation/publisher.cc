#include "service/cluster/invalidation/publisher.h"

#include <algorithm>
#include <map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "storage/limits.h"
#include "stored.pb.h"

namespace depcache::service::cluster {
namespace {

// With its number, a transaction of format 1 has as many operations as etcd
// allows by default.
constexpr size_t kNamesInFormat1 = 127;
constexpr size_t kNamesPerRecord = 2000;
// Far below etcd's default limit of 1.5 MiB.
constexpr size_t kBytesPerTransaction = size_t{128} << 10;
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

// Not UNAVAILABLE, which asks the client to try again.
absl::Status Refused(const absl::Status& cause) {
  return absl::InternalError(absl::StrCat(
      "etcd's settings or permissions refuse the invalidation, of which a part "
      "may have taken effect: ",
      cause.message()));
}

}  // namespace

// Guarded by the publisher's mutex until the last write is settled.
struct Publisher::Call {
  storage::Scope scope;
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
  std::vector<std::string> canonical;
  absl::Status status = storage::Canonicalize(scope, names, canonical);
  status.Update(storage::CheckDuration("grace", grace));
  status.Update(local_.serving.CheckServing());
  if (!status.ok()) return done(status);
  if (scope == storage::Scope::kEverything) {
    canonical.emplace_back();
    local_.Log(storage::Severity::kInfo, "a client is flushing the cluster");
  }
  if (canonical.empty()) return done(Versions());

  const auto deadline = local_.DeadlineForAll();
  const auto call = std::make_shared<Call>(
      Call{scope, grace, std::move(done), deadline, Versions(canonical.size()),
           canonical.size()});
  if (status = Enqueue(call, std::move(canonical)); !status.ok())
    call->done(status);
}

absl::Status Publisher::Enqueue(const std::shared_ptr<Call>& call,
                                std::vector<std::string> names) {
  const Lock lock(mutex_);
  if (stopping_) return absl::UnavailableError("this member is stopping");
  if (pending_bytes_ >= kMaxPendingBytes) {
    return absl::ResourceExhaustedError(absl::StrCat(
        pending_bytes_,
        " bytes of invalidations are waiting for the cluster; the limit is ",
        kMaxPendingBytes));
  }
  for (size_t i = 0; i < names.size(); ++i) {
    pending_bytes_ += names[i].size() + kBytesPerWrite;
    queue_.push_back({call, i, std::move(names[i])});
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
  format_ = local_.format;
  const size_t most = format_ == 1 ? kNamesInFormat1 : kNamesPerRecord;
  for (size_t bytes = 0;
       !queue_.empty() && batch.size() < most && bytes < kBytesPerTransaction;
       queue_.pop_front()) {
    bytes += queue_.front().name.size();
    batch.push_back(std::move(queue_.front()));
  }
  return batch;
}

etcd::TxnRequest Publisher::TransactionFor(const std::vector<Write>& batch) {
  using storage::Scope;
  // A name can have a version only once. The shortest grace does for all.
  std::map<std::pair<Scope, std::string_view>, storage::Duration> graces;
  for (const Write& write : batch) {
    const Call& call = *write.call;
    storage::Duration& grace =
        graces.try_emplace({call.scope, write.name}, call.grace).first->second;
    grace = std::min(grace, call.grace);
  }
  const Keyspace& keys = local_.keys;
  etcd::TxnRequest txn;
  stored::v1::Record record;
  stored::v1::Record::Group* group = nullptr;
  for (const auto& [key, grace] : graces) {
    const auto& [scope, name] = key;
    const bool namespaces = scope == Scope::kNamespace;
    if (scope == Scope::kEverything) {
      AddPut(txn, keys.flush(), "0");
    } else if (format_ == 1) {
      AddPut(txn, keys.name(scope, name), std::to_string(grace.count()));
    } else {
      if (group == nullptr || group->namespaces() != namespaces ||
          group->grace_nanos() != grace.count()) {
        group = record.add_groups();
        group->set_namespaces(namespaces);
        group->set_grace_nanos(grace.count());
      }
      group->add_names(name.data(), name.size());
    }
  }
  if (group != nullptr) {
    AddPut(txn,
           keys.record(local_.applied.value(), local_.serving.place().self,
                       ++records_, graces.size()),
           record.SerializeAsString());
  }
  return txn;
}

void Publisher::Commit(std::vector<Write> batch) {
  const etcd::TxnRequest txn = TransactionFor(batch);
  const int64_t self = local_.serving.place().self;
  const auto deadline = batch.back().call->deadline;
  // A base that rises later may not have reached every member.
  const storage::Version base = local_.base;
  absl::StatusOr<int64_t> committed;
  // Invalidating twice does no harm, so one of unknown outcome is sent again. A
  // change of leader then costs the caller time and no error.
  while (true) {
    if (absl::Status status = local_.serving.CheckServing(); !status.ok()) {
      return Settle(batch, NotCommitted(status), 0);
    }
    const bool refused_before = IsPermanent(committed.status());
    committed = local_.Commit(txn);
    if (committed.ok()) break;
    if (IsPermanent(committed.status())) {
      if (!refused_before) continue;
      return Settle(batch, Refused(committed.status()), 0);
    }
    if (absl::IsResourceExhausted(committed.status()) ||
        AppliedRevision::Clock::now() >= deadline) {
      return Settle(batch, NotCommitted(committed.status()), 0);
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }
  const int64_t revision = *committed;
  Spawn(AwaitAllMembers(local_, self, revision, deadline),
        [this, version = base + revision,
         batch = std::move(batch)](const absl::Status& status) {
          Settle(batch,
                 status.ok() ? status
                             : absl::UnavailableError(absl::StrCat(
                                   "the invalidation is committed, but some "
                                   "member may not have applied it: ",
                                   status.message())),
                 version);
        });
}

void Publisher::Settle(const std::vector<Write>& batch,
                       const absl::Status& status, storage::Version version) {
  std::vector<Call*> ended;
  {
    const Lock lock(mutex_);
    for (const Write& write : batch) {
      pending_bytes_ -= write.name.size() + kBytesPerWrite;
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
