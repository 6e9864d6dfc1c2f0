#ifndef DEPCACHE_TESTS_BENCH_SUPPORT_OPERATIONS_H_
#define DEPCACHE_TESTS_BENCH_SUPPORT_OPERATIONS_H_

// Steps that the rows share. Each checks the answers that it gets.

#include <cstdint>
#include <functional>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "depcache/v1/cache.pb.h"
#include "tests/bench/support/connection.h"

namespace depcache::bench {

using KeyOf = std::function<std::string(int64_t)>;

v1::Operation GetOperation(const std::string& key);
v1::Operation DeleteOperation(const std::string& key);
v1::Operation InvalidateTagOperation(const std::string& tag);
v1::Operation InvalidateNamespaceOperation(const std::string& name);

// Stores `count` items of 100 bytes, in order; `describe` gives each its key,
// tags and dependencies. Fails if the server evicts anything meanwhile.
absl::Status Load(
    Connection& connection, int64_t count,
    const std::function<void(int64_t, v1::SetRequest&)>& describe);

// Stores items 0 to `count` - 1 of data.h, without tags.
absl::Status LoadItems(Connection& connection, int64_t count);

// Fails unless `answer` is a hit with the value that data.h gives `key`.
absl::Status CheckItem(const std::string& key, const v1::GetResponse& answer,
                       size_t value_bytes);

// Reads `count` keys. Fails unless all hit or all miss, as `found` says.
absl::Status ExpectAll(Connection& connection, int64_t count,
                       const KeyOf& key_of, bool found);

// The seconds that one round trip takes.
absl::StatusOr<double> TimeCall(Connection& connection,
                                const v1::Operation& operation);
// The same for a Get, which must hit or miss as `found` says.
absl::StatusOr<double> TimeGet(Connection& connection, const std::string& key,
                               bool found);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_SUPPORT_OPERATIONS_H_
