#ifndef DEPCACHE_CLIENTS_CPP_SRC_OPERATIONS_H_
#define DEPCACHE_CLIENTS_CPP_SRC_OPERATIONS_H_

// The operations that both Client's methods and GetOrCompute make. No loader
// sees the reads here.

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "clients/cpp/src/transport.h"
#include "depcache/types.h"

namespace depcache::internal {

using Reads = std::vector<absl::StatusOr<GetResult>>;

absl::Status PutGet(std::string_view key, const GetOptions& options,
                    v1::Operation& operation);
absl::StatusOr<GetResult> TakeGet(Transport::Result result);
absl::Status PutSet(std::string_view key, std::string_view value,
                    const SetOptions& options, v1::Operation& operation);

absl::StatusOr<GetResult> Read(Transport& transport, std::string_view key,
                               const GetOptions& options);
// One for each key. An owner that is down fails only its own.
Reads ReadMany(Transport& transport, const std::vector<std::string>& keys,
               const BatchGetOptions& options);

absl::StatusOr<bool> Release(Transport& transport, std::string_view key,
                             std::string_view fill_token, bool failed,
                             Timeout timeout);

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_OPERATIONS_H_
