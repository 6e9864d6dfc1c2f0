#include "storage/versions/version_store.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "common/status_macros.h"
#include "storage/versions/committer.h"
#include "storage/versions/database.h"
#include "storage/versions/directory.h"
#include "storage/versions/overlay.h"
#include "storage/versions/reader.h"

namespace depcache::storage {
namespace versions {
namespace {

// The year 2112. However wild the wall clock, half of all versions are left.
constexpr Version kMaxSeed = kMaxVersion / 2;

class RocksDbVersionStore final : public VersionStore {
 public:
  RocksDbVersionStore(const Options& options, Counter& counter,
                      std::unique_ptr<Directory> directory,
                      std::unique_ptr<Database> database)
      : directory_(std::move(directory)),
        database_(std::move(database)),
        committer_(options, *database_, overlay_, counter) {}

  ~RocksDbVersionStore() override { Close().IgnoreError(); }

  absl::Status Start(const Clock& clock, Version floor) {
    DEPCACHE_RETURN_IF_ERROR(committer_.Start(floor));
    reader_.emplace(clock, *database_, overlay_);
    return absl::OkStatus();
  }

  absl::Status CheckRoom() const override { return committer_.CheckRoom(); }

  void Record(Scope scope, std::vector<std::string> names, Duration grace,
              Callback<Version> done) override {
    committer_.Record({scope, std::move(names), grace}, std::move(done));
  }

  void Follow(Followed change, Callback<Version> done) override {
    committer_.Record(std::move(change), std::move(done));
  }

  Position position() const override { return committer_.position(); }

  absl::StatusOr<std::string> ListNames(std::string_view from,
                                        NameVisitor visit) const override {
    return database_->ListNames(from, visit);
  }

  void Read(std::vector<std::string> tags, std::vector<std::string> namespaces,
            Tolerances max_staleness, Callback<Versions> done) override {
    reader_->Read(std::move(tags), std::move(namespaces),
                  std::move(max_staleness), std::move(done));
  }

  DiskStats stats() const override { return committer_.stats(); }

  RunInfo run() const override {
    const State& state = database_->initial_state();
    return {state.run, state.reserved};
  }

  absl::Status Close() override {
    if (!reader_) return absl::OkStatus();
    absl::Status status = committer_.Stop();
    reader_.reset();
    database_.reset();
    directory_.reset();
    return status;
  }

 private:
  std::unique_ptr<Directory> directory_;
  std::unique_ptr<Database> database_;
  Overlay overlay_;
  Committer committer_;
  // Present from Start until Close.
  std::optional<Reader> reader_;
};

}  // namespace
}  // namespace versions

absl::StatusOr<std::unique_ptr<VersionStore>> VersionStore::Open(
    const Options& options, Counter& counter) {
  const Version wall =
      std::clamp<Version>(options.clock->WallMicros(), 1, versions::kMaxSeed);
  auto directory =
      versions::Directory::Open(options.data_dir, options.file_system);
  DEPCACHE_RETURN_IF_ERROR(directory.status());
  // A follower gives out no version of its own.
  auto database =
      versions::Database::Open(**directory, options.follower ? 1 : wall);
  DEPCACHE_RETURN_IF_ERROR(database.status());
  if ((*database)->found_torn_write()) {
    options.log(Severity::kWarning,
                "a crash interrupted a write to the data directory; the write "
                "was not acknowledged, and is dropped");
  }
  auto store = std::make_unique<versions::RocksDbVersionStore>(
      options, counter, *std::move(directory), *std::move(database));
  DEPCACHE_RETURN_IF_ERROR(store->Start(*options.clock, wall));
  return store;
}

}  // namespace depcache::storage
