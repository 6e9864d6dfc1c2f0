#include "storage/versions/rocksdb_options.h"

#include <cstdarg>
#include <cstddef>
#include <memory>

#include "rocksdb/cache.h"
#include "rocksdb/convenience.h"
#include "rocksdb/env.h"
#include "rocksdb/filter_policy.h"
#include "rocksdb/merge_operator.h"
#include "rocksdb/table.h"

namespace depcache::storage::versions {
namespace {

// 16 MiB in all: the block cache, which also holds indexes and Bloom filters,
// and two write buffers.
constexpr size_t kBlockCacheBytes = size_t{8} << 20;
constexpr size_t kWriteBufferBytes = size_t{4} << 20;
constexpr int kWriteBuffers = 2;

// RocksDB's own log would be one more file to bound, and to fail on a full
// disk. Its errors reach the server's log through the calls that they fail,
// or through BackgroundErrors.
class SilentLogger final : public rocksdb::Logger {
 public:
  using rocksdb::Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

}  // namespace

rocksdb::Options MakeRocksDbOptions(rocksdb::Env& env) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache =
      rocksdb::NewLRUCache(kBlockCacheBytes, /*num_shard_bits=*/1);
  table.cache_index_and_filter_blocks = true;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  // With millions of names the filters outgrow the cache. In parts, a miss
  // reads 4 KiB and not the filter of a whole file. Only the lists of parts are
  // pinned.
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;
  table.pin_top_level_index_and_filter = true;

  rocksdb::Options options;
  options.env = &env;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  // Built in. Without it, the first write would fail.
  rocksdb::MergeOperator::CreateFromString({}, "uint64add",
                                           &options.merge_operator)
      .PermitUncheckedError();
  options.write_buffer_size = kWriteBufferBytes;
  options.max_write_buffer_number = kWriteBuffers;
  // Files grow with their level, so that all stay open up to about 15 GB.
  options.target_file_size_base = kWriteBufferBytes;
  options.target_file_size_multiplier = 4;
  options.max_bytes_for_level_base = 4 * kWriteBufferBytes;
  // While compactions fail, the slowdown would throttle writes ever harder, to
  // 16 KiB/s, and report nothing. A stop ends with the compaction or its error.
  options.level0_slowdown_writes_trigger = options.level0_stop_writes_trigger;
  options.max_open_files = 128;
  options.table_cache_numshardbits = 1;
  options.max_file_opening_threads = 1;
  options.max_manifest_file_size = size_t{4} << 20;
  options.allow_fallocate = false;

  options.paranoid_checks = true;
  // The default, kPointInTimeRecovery, silently drops all that follows a bad
  // record. This mode allows only an incomplete last one, which is what
  // TornTails leaves.
  options.wal_recovery_mode =
      rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  options.max_bgerror_resume_count = 0;

  // By default, every table file holds the name of the machine.
  options.db_host_id.clear();
  options.info_log = std::make_shared<SilentLogger>();
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  return options;
}

}  // namespace depcache::storage::versions
