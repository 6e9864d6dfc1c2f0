#ifndef DEPCACHE_CLIENTS_CPP_SRC_OPERATIONS_H_
#define DEPCACHE_CLIENTS_CPP_SRC_OPERATIONS_H_

// The operations that both Client's methods and GetOrCompute make. No loader
// sees the reads here.

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "clients/cpp/src/dating.h"
#include "clients/cpp/src/transport.h"
#include "depcache/client.h"

namespace depcache::internal {

using Reads = std::vector<absl::StatusOr<GetResult>>;

absl::Status PutSet(std::string_view key, std::string_view value,
                    const SetOptions& options, v1::Operation& operation);

// These three give only fill tokens that are dated no later than `source`,
// which the caller has made from the options' source_age. `use_copies` is from
// ReadSet::MayUseCopies.
absl::StatusOr<GetResult> Read(Transport& transport, std::string_view key,
                               const GetOptions& options, SourceTime source,
                               bool use_copies);
void ReadAsync(Transport& transport, std::string_view key,
               const GetOptions& options, SourceTime source, bool use_copies,
               Client::GetCallback done);
// One for each key. An owner that is down fails only its own.
Reads ReadMany(Transport& transport, const std::vector<std::string>& keys,
               const BatchGetOptions& options, SourceTime source,
               bool use_copies);

absl::StatusOr<bool> Release(Transport& transport, std::string_view key,
                             std::string_view fill_token, bool failed,
                             Timeout timeout);

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_OPERATIONS_H_
