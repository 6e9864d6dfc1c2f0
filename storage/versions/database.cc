#include "storage/versions/database.h"

#include <mutex>
#include <optional>
#include <utility>

#include "common/status_macros.h"
#include "rocksdb/db.h"
#include "rocksdb/env.h"
#include "rocksdb/snapshot.h"
#include "rocksdb/write_batch.h"
#include "storage/base/text.h"
#include "storage/versions/background_errors.h"
#include "storage/versions/pruner.h"
#include "storage/versions/rocksdb_options.h"
#include "storage/versions/torn_tails.h"

namespace depcache::storage::versions {
namespace {

// Of keys and values, in one call of ListNames.
constexpr size_t kListedBytes = size_t{512} << 10;

absl::Status NotInMemory() { return {absl::StatusCode::kUnavailable, ""}; }

}  // namespace

absl::StatusOr<std::unique_ptr<Database>> Database::Open(Directory& directory,
                                                         Version seed) {
  auto database = std::make_unique<Database>(directory);
  if (directory.has_database()) DEPCACHE_RETURN_IF_ERROR(database->Verify());
  DEPCACHE_RETURN_IF_ERROR(directory.has_format() ? database->OpenWritable()
                                                  : database->Create(seed));
  ++database->initial_state_.run;
  return database;
}

Database::Database(Directory& directory)
    : directory_(directory),
      files_(std::make_shared<TornTails>(directory)),
      env_(rocksdb::NewCompositeEnv(files_)),
      options_(std::make_unique<rocksdb::Options>(MakeRocksDbOptions(*env_))),
      background_(std::make_shared<BackgroundErrors>()) {
  options_->listeners.push_back(background_);
  Pruner::Configure(flushed_, *options_);
}

Database::~Database() = default;

bool Database::found_torn_write() const { return files_->found(); }

// Safe to repeat after a crash: no version is shown before the first run.
absl::Status Database::Create(Version seed) {
  DEPCACHE_RETURN_IF_ERROR(OpenWritable());
  initial_state_ = {.last_version = seed};
  DEPCACHE_RETURN_IF_ERROR(
      Write({{std::string(kFlushKey), History(seed, {})}}, initial_state_));
  DEPCACHE_RETURN_IF_ERROR(directory_.WriteFormat());
  return directory_.SetWatermark(commits_);
}

// Read-only, because a writable open would replace a damaged log for good.
absl::Status Database::Verify() {
  DEPCACHE_RETURN_IF_ERROR(OpenReadOnly());
  DEPCACHE_RETURN_IF_ERROR(
      directory_.Check(db_->VerifyChecksum(), "cannot be read"));
  const absl::StatusOr<State> state = ReadState();
  DEPCACHE_RETURN_IF_ERROR(state.status());
  if (!directory_.has_format() && state->run > 0) {
    return directory_.Damaged("FORMAT is missing");
  }
  if (directory_.has_format() && state->commit == 0) {
    return directory_.Damaged("the database has lost all of its records");
  }
  initial_state_ = *state;
  return absl::OkStatus();
}

absl::Status Database::OpenReadOnly() {
  pruner_.reset();
  rocksdb::Status status;
  Exclusively([&] {
    db_.reset();
    writable_ = false;
    rocksdb::DB* db = nullptr;
    status = rocksdb::DB::OpenForReadOnly(*options_, directory_.database_path(),
                                          &db);
    db_.reset(db);
  });
  if (status.IsPathNotFound()) {
    return directory_.Damaged(Quote(status.ToString()));
  }
  DEPCACHE_RETURN_IF_ERROR(directory_.Check(status, "cannot be read"));

  const absl::StatusOr<State> state = ReadState();
  if (!state.ok()) Exclusively([&] { db_.reset(); });
  return state.status();
}

absl::Status Database::OpenWritable() {
  rocksdb::Options options = *options_;
  options.create_if_missing = !directory_.has_format();
  // Compaction would delete files that the read-only handle still serves from.
  options.disable_auto_compactions = true;
  background_->Reset();
  rocksdb::DB* db = nullptr;
  DEPCACHE_RETURN_IF_ERROR(directory_.Check(
      rocksdb::DB::Open(options, directory_.database_path(), &db),
      "cannot be written"));
  Exclusively([&] { db_.reset(db); });
  writable_ = true;
  // A write that failed may have reached the log all the same.
  const absl::StatusOr<State> state = ReadState();
  DEPCACHE_RETURN_IF_ERROR(state.status());
  commits_ = state->commit;
  if (directory_.has_format()) {
    // The log is written only while the watermark is sound.
    DEPCACHE_RETURN_IF_ERROR(directory_.SetWatermark(commits_));
    const absl::StatusOr<History> flush = Find({}, kFlushKey);
    DEPCACHE_RETURN_IF_ERROR(flush.status());
    flushed_ = flush->latest();
  }
  DEPCACHE_RETURN_IF_ERROR(
      directory_.Check(db->EnableAutoCompaction({db->DefaultColumnFamily()}),
                       "cannot be written"));
  pruner_ = std::make_unique<Pruner>(*db, flushed_);
  return absl::OkStatus();
}

// RocksDB treats an I/O error in its log as fatal: only a new handle writes
// again. The old one serves reads until the disk shows signs of life, and a
// read-only one from then until a writable one opens.
absl::Status Database::Reopen() {
  DEPCACHE_RETURN_IF_ERROR(directory_.Probe());
  if (writable_ || db_ == nullptr) DEPCACHE_RETURN_IF_ERROR(OpenReadOnly());
  return OpenWritable();
}

void Database::Exclusively(absl::FunctionRef<void()> change) {
  replacing_ = true;
  const std::unique_lock lock(db_mutex_);
  change();
  replacing_ = false;
}

absl::StatusOr<State> Database::ReadState() const {
  std::string bytes = EncodeState({});
  std::string tally = EncodeTally(0);
  for (const auto& [key, value] :
       {std::pair(kStateKey, &bytes), std::pair(kTallyKey, &tally)}) {
    std::string found;
    const rocksdb::Status status = db_->Get({}, key, &found);
    if (status.IsNotFound()) continue;
    DEPCACHE_RETURN_IF_ERROR(directory_.Check(status, "cannot be read"));
    *value = std::move(found);
  }
  const std::optional<State> state = DecodeState(bytes);
  if (!state) return directory_.Damaged("its counters are malformed");
  if (state->commit < directory_.watermark() ||
      tally != EncodeTally(state->commit)) {
    return directory_.Damaged(
        "acknowledged writes are gone; a file in the versions folder is "
        "missing, damaged or cut short");
  }
  return *state;
}

absl::Status Database::Read(Reach reach,
                            absl::FunctionRef<void(Finder)> body) const {
  rocksdb::ReadOptions options;
  std::shared_lock lock(db_mutex_, std::defer_lock);
  if (reach == Reach::kMemory) {
    if (replacing_ || !lock.try_lock()) return NotInMemory();
    options.read_tier = rocksdb::kBlockCacheTier;
  } else {
    lock.lock();
  }
  if (db_ == nullptr) {
    return directory_.Error(absl::StatusCode::kUnavailable, "cannot be read");
  }
  rocksdb::ManagedSnapshot snapshot(db_.get());
  options.snapshot = snapshot.snapshot();

  absl::Status status;
  body([&](std::string_view key) {
    if (!status.ok()) return History();
    absl::StatusOr<History> history = Find(options, key);
    status = history.status();
    if (!status.ok()) return History();
    // Pruning ignores snapshots, so it may have acted on a later Flush.
    const Version floor = key == kFlushKey ? flushed_.load() : 0;
    return floor > history->latest() ? History(floor, {}) : *std::move(history);
  });
  return status;
}

absl::StatusOr<std::string> Database::ListNames(std::string_view from,
                                                NameVisitor visit) const {
  const std::shared_lock lock(db_mutex_);
  if (db_ == nullptr) {
    return directory_.Error(absl::StatusCode::kUnavailable, "cannot be read");
  }
  rocksdb::ReadOptions options;
  // One pass over all names would push out what GetVersions needs.
  options.fill_cache = false;
  const std::unique_ptr<rocksdb::Iterator> at(db_->NewIterator(options));
  size_t bytes = 0;
  for (at->Seek(from); at->Valid() && bytes < kListedBytes; at->Next()) {
    const std::string_view key = at->key().ToStringView();
    if (!IsKeyOfName(key)) continue;
    const absl::StatusOr<History> history =
        Decode(key, at->value().ToStringView());
    DEPCACHE_RETURN_IF_ERROR(history.status());
    const auto [scope, name] = NameOfKey(key);
    visit(scope, name, history->latest());
    bytes += key.size() + at->value().size();
  }
  DEPCACHE_RETURN_IF_ERROR(directory_.Check(at->status(), "cannot be read"));
  // Last, since it stands in for the records that were pruned meanwhile.
  visit(Scope::kEverything, {}, flushed_);
  return at->Valid() ? at->key().ToString() : std::string();
}

absl::StatusOr<History> Database::Find(const rocksdb::ReadOptions& options,
                                       std::string_view key) const {
  std::string bytes;
  const rocksdb::Status status = db_->Get(options, key, &bytes);
  if (status.IsNotFound()) return History();
  // For a table file that is not open, RocksDB answers OK with no value.
  if (options.read_tier == rocksdb::kBlockCacheTier && bytes.empty()) {
    return NotInMemory();
  }
  DEPCACHE_RETURN_IF_ERROR(directory_.Check(status, "cannot be read"));
  return Decode(key, bytes);
}

absl::StatusOr<History> Database::Decode(std::string_view key,
                                         std::string_view bytes) const {
  std::optional<History> history = DecodeRecord(bytes, initial_state_.run);
  if (!history) {
    return directory_.Damaged("the record " + Quote(key) + " is malformed");
  }
  return *std::move(history);
}

bool Database::stopped() const { return background_->stopped(); }

absl::Status Database::TakeCompactionError() {
  return directory_.Check(background_->TakeCause(), "cannot be compacted");
}

absl::Status Database::Write(const Records& records, const State& state) {
  absl::Status status = WriteOnce(records, state);
  if (status.ok() || !background_->degraded()) return status;
  // The error may be that of a compaction long ago, on a disk that has room
  // now.
  DEPCACHE_RETURN_IF_ERROR(Reopen());
  return WriteOnce(records, state);
}

absl::Status Database::WriteOnce(const Records& records, State state) {
  state.commit = ++commits_;
  rocksdb::WriteBatch batch;
  rocksdb::Status status = batch.Put(kStateKey, EncodeState(state));
  if (status.ok()) status = batch.Merge(kTallyKey, EncodeTally(1));
  Version flushed = flushed_;
  for (const auto& [key, history] : records) {
    if (key == kFlushKey) {
      // A follower may replay an old Flush. Pruned names would go back with it.
      if (history.latest() <= flushed) continue;
      flushed = history.latest();
    }
    if (status.ok()) status = batch.Put(key, EncodeRecord(history, state.run));
  }
  rocksdb::WriteOptions options;
  options.sync = true;
  if (status.ok()) status = db_->Write(options, &batch);
  DEPCACHE_RETURN_IF_ERROR(directory_.Check(status, "cannot be written"));
  if (flushed_.exchange(flushed) < flushed) pruner_->Wake();
  return directory_.has_format() ? directory_.SetWatermark(state.commit)
                                 : absl::OkStatus();
}

}  // namespace depcache::storage::versions
