#ifndef DEPCACHE_STORAGE_VERSIONS_ROCKSDB_OPTIONS_H_
#define DEPCACHE_STORAGE_VERSIONS_ROCKSDB_OPTIONS_H_

#include "rocksdb/options.h"

namespace depcache::storage::versions {

// The settings of the database. `env` must outlive it.
rocksdb::Options MakeRocksDbOptions(rocksdb::Env& env);

}  // namespace depcache::storage::versions

#endif  // DEPCACHE_STORAGE_VERSIONS_ROCKSDB_OPTIONS_H_
