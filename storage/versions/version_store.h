#ifndef DEPCACHE_STORAGE_VERSIONS_VERSION_STORE_H_
#define DEPCACHE_STORAGE_VERSIONS_VERSION_STORE_H_

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "storage/base/clock.h"
#include "storage/base/counter.h"
#include "storage/base/names.h"
#include "storage/external_versions.h"
#include "storage/options.h"
#include "storage/types.h"

namespace depcache::storage {

// One opening of a data directory.
struct RunInfo {
  // Counts up from 1.
  int64_t number = 0;
  // The counter's last value in the run before, if that run closed the store.
  Version previous_counter = 0;
};

// The durable versions of tags and namespaces, in RocksDB. Items never consult
// it: it serves GetVersions and keeps invalidations across crashes.
//
// Thread-safe. No method but Open, Close and ListNames waits for the disk. Each
// callback runs exactly once, on the calling thread or on one of the store's.
class VersionStore {
 public:
  // Opens or creates `options.data_dir` and locks it. Fails, changing nothing,
  // if it is locked, unwritable, damaged or of a newer format. Starts `counter`
  // above every value it has had, and keeps it reserved ahead until Close.
  static absl::StatusOr<std::unique_ptr<VersionStore>> Open(
      const Options& options, Counter& counter);

  // Closes the store if Close was not called.
  virtual ~VersionStore() = default;

  // RESOURCE_EXHAUSTED while too much is waiting for the disk. Ask before
  // giving an invalidation any effect.
  virtual absl::Status CheckRoom() const = 0;

  // Gives `names` (canonical, and none for kEverything) one new version, and
  // calls `done` once that is synced. If the disk fails, `done` gets
  // UNAVAILABLE, Read shows the new version all the same, and the store keeps
  // trying to write it.
  virtual void Record(Scope scope, std::vector<std::string> names,
                      Duration grace, Callback<Version> done) = 0;

  // As Record, with the version given. For Options::follower.
  virtual void Follow(Followed change, Callback<Version> done) = 0;
  virtual Position position() const = 0;
  // As in ExternalVersions.
  virtual absl::StatusOr<std::string> ListNames(std::string_view from,
                                                NameVisitor visit) const = 0;

  // Looks up tags and canonical namespaces. A version shows once its Record has
  // ended, not before its sync, so a crash takes back none that was seen.
  virtual void Read(std::vector<std::string> tags,
                    std::vector<std::string> namespaces,
                    Tolerances max_staleness, Callback<Versions> done) = 0;

  virtual DiskStats stats() const = 0;
  // Requires: the store is not closed.
  virtual RunInfo run() const = 0;

  // Answers every waiting call and releases the directory. Fails if an
  // invalidation could not be written. Requires: no call starts afterwards.
  virtual absl::Status Close() = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_VERSIONS_VERSION_STORE_H_
