#ifndef DEPCACHE_STORAGE_OPTIONS_H_
#define DEPCACHE_STORAGE_OPTIONS_H_

#include <cstddef>
#include <functional>
#include <memory>
#include <string>

#include "storage/base/clock.h"
#include "storage/base/log.h"

namespace rocksdb {
class FileSystem;
}

namespace depcache::storage {

enum class CyclePolicy { kReject, kAllow };

struct Options {
  // Created if missing.
  std::string data_dir;
  // Bounds items, tags, edges and indexes together.
  size_t memory_bytes = size_t{256} << 20;
  size_t max_value_bytes = size_t{16} << 20;
  CyclePolicy cycles = CyclePolicy::kReject;
  // Whether Close saves the items and Open loads them.
  bool warm_restart = true;
  // How long a client may use its copies without a word from the server. Zero
  // allows no copies.
  Duration near_timeout{};
  Logger log = DiscardLog;
  // For a member of a cluster, whose versions come through Cache::external, and
  // whose keys fall into partitions that it can lose.
  bool follower = false;
  size_t partitions = 0;
  size_t (*partition_of)(std::string_view key) = nullptr;

  // For metrics. They run on any thread, under locks, and must be quick.
  // How many dependents a cascade killed; cascades that overlap count as one.
  std::function<void(size_t)> on_cascade_end = [](size_t) {};
  // How long a synced write of versions took.
  std::function<void(Duration)> on_sync = [](Duration) {};

  // The rest is for tests.

  // Must outlive the cache.
  const Clock* clock = &Clock::System();
  // Null means the real one.
  std::shared_ptr<rocksdb::FileSystem> file_system;
  // If false, nothing is reclaimed in the background until Cache::Reclaim.
  bool background_reclaim = true;
  // How much of a cascade the call that starts it runs itself.
  size_t inline_cascade_steps = 128;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_OPTIONS_H_
