#ifndef DEPCACHE_STORAGE_VERSIONS_DATABASE_H_
#define DEPCACHE_STORAGE_VERSIONS_DATABASE_H_

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <shared_mutex>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "storage/base/history.h"
#include "storage/external_versions.h"
#include "storage/versions/directory.h"
#include "storage/versions/records.h"

namespace rocksdb {
class DB;
class Env;
struct Options;
struct ReadOptions;
}  // namespace rocksdb

namespace depcache::storage::versions {

class BackgroundErrors;
class Pruner;
class TornTails;

// Records by their key.
using Records = std::map<std::string, History, std::less<>>;

// The RocksDB database in a Directory. Any thread may call Read and ListNames;
// the other methods are for one thread at a time.
class Database {
 public:
  enum class Reach { kMemory, kDisk };

  // Gives the record under a key, or an empty History if there is none.
  using Finder = absl::FunctionRef<History(std::string_view key)>;

  // Checks all of an existing database before it changes any of it. In a new
  // one, every name is at version `seed`. `directory` must outlive the result.
  static absl::StatusOr<std::unique_ptr<Database>> Open(Directory& directory,
                                                        Version seed);

  explicit Database(Directory& directory);
  ~Database();

  // What Open found, with `run` moved on to this run.
  const State& initial_state() const { return initial_state_; }
  // Whether Open left out the remains of a write that a crash interrupted.
  bool found_torn_write() const;

  // Runs `body` over one snapshot. On an error, what it found is worthless.
  // Find the record of Flush last: it stands in for any that were pruned.
  // With kMemory it fails rather than wait for the disk or for Reopen.
  absl::Status Read(Reach reach, absl::FunctionRef<void(Finder)> body) const;

  // As in ExternalVersions.
  absl::StatusOr<std::string> ListNames(std::string_view from,
                                        NameVisitor visit) const;

  // Writes atomically and syncs; `state.commit` is filled in here. After an
  // error, call Reopen until it succeeds.
  absl::Status Write(const Records& records, const State& state);

  // Makes the database writable again. It stays readable if that fails.
  absl::Status Reopen();

  // Whether a failure in the background will make the next Write fail.
  bool stopped() const;
  // The failure of a compaction, once. Writes go on after it.
  absl::Status TakeCompactionError();

 private:
  absl::Status WriteOnce(const Records& records, State state);
  absl::Status Create(Version seed);
  absl::Status Verify();
  absl::Status OpenReadOnly();
  absl::Status OpenWritable();
  // All zeros if there is none. Fails if a commit is missing.
  absl::StatusOr<State> ReadState() const;
  absl::StatusOr<History> Find(const rocksdb::ReadOptions& options,
                               std::string_view key) const;
  absl::StatusOr<History> Decode(std::string_view key,
                                 std::string_view bytes) const;
  void Exclusively(absl::FunctionRef<void()> change);

  Directory& directory_;
  // The newest Flush that is synced.
  std::atomic<Version> flushed_ = 0;
  const std::shared_ptr<TornTails> files_;
  const std::unique_ptr<rocksdb::Env> env_;
  const std::unique_ptr<rocksdb::Options> options_;
  const std::shared_ptr<BackgroundErrors> background_;
  State initial_state_;
  int64_t commits_ = 0;

  // Shared by Read, and exclusive while `db_` is replaced.
  mutable std::shared_mutex db_mutex_;
  // Turns away kMemory reads, a stream of which could starve the replacement.
  std::atomic<bool> replacing_ = false;
  // Null only while the disk cannot even be read.
  std::unique_ptr<rocksdb::DB> db_;
  bool writable_ = false;
  // Works on `db_` while that is writable.
  std::unique_ptr<Pruner> pruner_;
};

}  // namespace depcache::storage::versions

#endif  // DEPCACHE_STORAGE_VERSIONS_DATABASE_H_
