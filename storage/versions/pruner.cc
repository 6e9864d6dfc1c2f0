#include "storage/versions/pruner.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <string>

#include "absl/strings/numbers.h"
#include "rocksdb/compaction_filter.h"
#include "rocksdb/db.h"
#include "rocksdb/table_properties.h"
#include "storage/versions/records.h"

namespace depcache::storage::versions {
namespace {

// A property of each table file, in decimal.
constexpr char kOldestProperty[] = "depcache.oldest_version";

// The least version of a Flush that supersedes an entry. None reaches the
// counters, the record of Flush itself, or a malformed record.
Version SupersededAt(const rocksdb::Slice& key, const rocksdb::Slice& value) {
  constexpr Version kNever = kMaxVersion + 1;
  if (!IsKeyOfName(key.ToStringView())) return kNever;
  const std::optional<History> history = DecodeRecord(value.ToStringView(), 0);
  return history ? history->latest() : kNever;
}

class SupersededFilter final : public rocksdb::CompactionFilter {
 public:
  explicit SupersededFilter(Version flushed) : flushed_(flushed) {}

  const char* Name() const override { return "SupersededFilter"; }
  bool Filter(int /*level*/, const rocksdb::Slice& key,
              const rocksdb::Slice& value, std::string* /*new_value*/,
              bool* /*changed*/) const override {
    return SupersededAt(key, value) <= flushed_;
  }

 private:
  const Version flushed_;
};

class SupersededFilters final : public rocksdb::CompactionFilterFactory {
 public:
  explicit SupersededFilters(const std::atomic<Version>& flushed)
      : flushed_(flushed) {}

  const char* Name() const override { return "SupersededFilters"; }
  std::unique_ptr<rocksdb::CompactionFilter> CreateCompactionFilter(
      const rocksdb::CompactionFilter::Context& /*context*/) override {
    return std::make_unique<SupersededFilter>(flushed_.load());
  }

 private:
  const std::atomic<Version>& flushed_;
};

class OldestCollector final : public rocksdb::TablePropertiesCollector {
 public:
  const char* Name() const override { return "OldestCollector"; }
  rocksdb::Status AddUserKey(const rocksdb::Slice& key,
                             const rocksdb::Slice& value,
                             rocksdb::EntryType type,
                             rocksdb::SequenceNumber /*sequence*/,
                             uint64_t /*file_size*/) override {
    // The filter leaves a deletion where an older record may lie beneath.
    const bool deleted = type == rocksdb::kEntryDelete;
    oldest_ = std::min(oldest_, deleted ? 0 : SupersededAt(key, value));
    return rocksdb::Status::OK();
  }
  rocksdb::Status Finish(rocksdb::UserCollectedProperties* out) override {
    out->merge(GetReadableProperties());
    return rocksdb::Status::OK();
  }
  rocksdb::UserCollectedProperties GetReadableProperties() const override {
    return {{kOldestProperty, std::to_string(oldest_)}};
  }

 private:
  Version oldest_ = kMaxVersion;
};

class OldestCollectors final : public rocksdb::TablePropertiesCollectorFactory {
 public:
  const char* Name() const override { return "OldestCollectors"; }
  rocksdb::TablePropertiesCollector* CreateTablePropertiesCollector(
      Context /*context*/) override {
    return new OldestCollector;
  }
};

// Zero if the file does not say.
Version OldestIn(const rocksdb::TableProperties& table) {
  const auto& properties = table.user_collected_properties;
  const auto found = properties.find(kOldestProperty);
  Version oldest = 0;
  return found != properties.end() && absl::SimpleAtoi(found->second, &oldest)
             ? oldest
             : 0;
}

}  // namespace

void Pruner::Configure(const std::atomic<Version>& flushed,
                       rocksdb::Options& options) {
  options.compaction_filter_factory =
      std::make_shared<SupersededFilters>(flushed);
  options.table_properties_collector_factories.push_back(
      std::make_shared<OldestCollectors>());
}

Pruner::Pruner(rocksdb::DB& db, const std::atomic<Version>& flushed)
    : db_(db), flushed_(flushed), thread_([this] {
        while (AwaitWork()) {
          if (PrunableBytes() >= kMinBytes) Compact();
        }
      }) {}

Pruner::~Pruner() {
  {
    const Lock lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  db_.DisableManualCompaction();
  thread_.join();
}

void Pruner::Wake() {
  const Lock lock(mutex_);
  due_ = true;
  wake_.notify_one();
}

bool Pruner::AwaitWork() {
  const Lock lock(mutex_);
  while (!due_ && !stopping_) wake_.wait(mutex_);
  due_ = false;
  return !stopping_;
}

uint64_t Pruner::PrunableBytes() const {
  // The write buffers come first, as their records move into table files.
  uint64_t bytes = 0;
  db_.GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &bytes);
  rocksdb::TablePropertiesCollection tables;
  db_.GetPropertiesOfAllTables(&tables).PermitUncheckedError();
  for (const auto& [path, table] : tables) {
    if (OldestIn(*table) > flushed_) continue;
    bytes += table->data_size + table->index_size + table->filter_size;
  }
  return bytes;
}

// BackgroundErrors hears of a failure. The next Flush or start tries again.
void Pruner::Compact() {
  rocksdb::CompactRangeOptions options;
  options.exclusive_manual_compaction = false;
  options.bottommost_level_compaction =
      rocksdb::BottommostLevelCompaction::kForce;
  // Otherwise it first waits for other compactions, and cannot be stopped then.
  options.allow_write_stall = true;
  db_.CompactRange(options, nullptr, nullptr).PermitUncheckedError();
}

}  // namespace depcache::storage::versions
