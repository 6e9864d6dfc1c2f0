#ifndef DEPCACHE_STORAGE_VERSIONS_COMMITTER_H_
#define DEPCACHE_STORAGE_VERSIONS_COMMITTER_H_

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <string>
#include <thread>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "common/mutex.h"
#include "storage/base/counter.h"
#include "storage/external_versions.h"
#include "storage/options.h"
#include "storage/types.h"
#include "storage/versions/database.h"
#include "storage/versions/overlay.h"
#include "storage/versions/records.h"

namespace depcache::storage::versions {

// The only writer of the database. Its thread gives invalidations their
// versions, syncs those that queued up together, keeps the item counter
// reserved ahead, and brings the database back after the disk has failed.
// Thread-safe. The arguments of the constructor must outlive it.
class Committer {
 public:
  static constexpr size_t kMaxQueueBytes = size_t{16} << 20;
  // How many item versions are reserved on disk.
  static constexpr Version kReservation = Version{1} << 30;
  // Skipped at each start, as they may have been shown while the disk failed.
  // Past that many, it is the wall clock that keeps them from being reused.
  static constexpr Version kRestartGap = Version{1} << 16;

  Committer(const Options& options, Database& database, Overlay& overlay,
            Counter& counter);

  // Moves both counters past every earlier run and to at least `floor`, syncs
  // them and starts the thread.
  absl::Status Start(Version floor);
  // Commits what is queued. Requires: Start succeeded.
  absl::Status Stop();

  // As in VersionStore.
  absl::Status CheckRoom() const;
  void Record(Followed change, Callback<Version> done);
  Position position() const;
  DiskStats stats() const;

 private:
  struct Invalidation : Followed {
    Callback<Version> done;
    size_t bytes = 0;
    Instant time{};
  };
  using Group = std::vector<Invalidation>;

  void Run();
  // Waits a short while for work. False once stopped with nothing left.
  bool TakeGroup(Group& group);
  void Commit(Group& group);
  Records RecordsOf(const Group& group) const;
  void Recover();
  // Syncs `records` with the state, and tracks the health of the disk.
  absl::Status Write(const Records& records, Version reserved);
  Version NextReservation() const;

  const Clock& clock_;
  const bool follower_;
  const Logger log_;
  const std::function<void(Duration)> on_sync_;
  Database& database_;
  Overlay& overlay_;
  Counter& counter_;

  mutable Mutex mutex_;
  std::condition_variable_any wake_;
  std::deque<Invalidation> queue_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  Position position_ ABSL_GUARDED_BY(mutex_);
  // Includes the group that is being written.
  std::atomic<size_t> queued_bytes_ = 0;

  std::atomic<bool> healthy_ = true;
  std::atomic<int64_t> syncs_ = 0;
  std::atomic<int64_t> write_errors_ = 0;

  // These belong to the thread while it runs.
  State state_;
  absl::Status failure_;
  // Real time, so that recovery does not depend on the injected clock.
  std::chrono::steady_clock::time_point next_retry_;

  std::thread thread_;
};

}  // namespace depcache::storage::versions

#endif  // DEPCACHE_STORAGE_VERSIONS_COMMITTER_H_
