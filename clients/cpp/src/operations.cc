#include "clients/cpp/src/operations.h"

#include <utility>

#include "clients/cpp/src/convert.h"

namespace depcache::internal {
namespace {

static_assert(static_cast<int>(SetMode::kAdd) == v1::SET_MODE_ADD &&
              static_cast<int>(SetMode::kReplace) == v1::SET_MODE_REPLACE);

template <typename Options, typename ReadRequest>
void PutAges(const Options& options, ReadRequest& request) {
  if (options.max_staleness != Duration(0)) {
    Put(options.max_staleness, request.mutable_max_staleness());
  }
  if (options.source_age != Duration(0)) {
    Put(options.source_age, request.mutable_source_age());
  }
}

GetResult TakeGet(v1::GetResponse& response) {
  return {.found = response.found(),
          .value = response.found() ? std::move(*response.mutable_value()) : "",
          .version = response.version(),
          .flags = response.flags(),
          .stale = response.stale(),
          .fill_token = response.fill_token(),
          .lease_granted = response.lease_granted(),
          .fill_failed = response.fill_failed()};
}

}  // namespace

absl::Status PutGet(std::string_view key, const GetOptions& options,
                    v1::Operation& operation) {
  // GetAsync has no unary path, and a huge key would break the shared stream.
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  v1::GetRequest& request = *operation.mutable_get();
  request.mutable_key()->assign(key);
  PutAges(options, request);
  if (options.lease != Duration(0)) Put(options.lease, request.mutable_lease());
  return absl::OkStatus();
}

absl::StatusOr<GetResult> TakeGet(Transport::Result result) {
  if (!result.ok()) return result.status();
  return TakeGet(*result->mutable_get());
}

absl::Status PutSet(std::string_view key, std::string_view value,
                    const SetOptions& options, v1::Operation& operation) {
  v1::SetRequest& request = *operation.mutable_set();
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  DEPCACHE_RETURN_IF_ERROR(Put("tag", options.tags, request.mutable_tags()));
  DEPCACHE_RETURN_IF_ERROR(
      Put(options.depends_on, request.mutable_depends_on()));
  DEPCACHE_RETURN_IF_ERROR(
      Put("fill token", options.fill_token, request.mutable_fill_token()));
  request.mutable_value()->assign(value);
  if (options.ttl != Duration(0)) Put(options.ttl, request.mutable_ttl());
  request.set_mode(static_cast<v1::SetMode>(options.mode));
  request.set_if_version(options.if_version);
  request.set_flags(options.flags);
  return absl::OkStatus();
}

absl::StatusOr<GetResult> Read(Transport& transport, std::string_view key,
                               const GetOptions& options) {
  v1::Operation operation;
  DEPCACHE_RETURN_IF_ERROR(PutGet(key, options, operation));
  return TakeGet(transport.Run(std::move(operation), options.timeout));
}

Reads ReadMany(Transport& transport, const std::vector<std::string>& keys,
               const BatchGetOptions& options) {
  const std::vector<std::vector<size_t>> groups = transport.GroupByOwner(keys);
  std::vector<v1::Operation> operations(groups.size());
  for (size_t g = 0; g < groups.size(); ++g) {
    v1::BatchGetRequest& request = *operations[g].mutable_batch_get();
    PutAges(options, request);
    for (const size_t i : groups[g]) {
      const absl::Status status = Put("key", keys[i], request.add_keys());
      if (!status.ok()) return Reads(keys.size(), status);
    }
  }
  std::vector<Transport::Result> results =
      transport.RunAll(std::move(operations), options.timeout);
  Reads reads(keys.size());
  for (size_t g = 0; g < groups.size(); ++g) {
    Transport::Result& result = results[g];
    if (result.ok() &&
        result->batch_get().results_size() != std::ssize(groups[g])) {
      result = absl::InternalError("the response does not fit the request");
    }
    int position = 0;
    for (const size_t i : groups[g]) {
      if (result.ok()) {
        reads[i] =
            TakeGet(*result->mutable_batch_get()->mutable_results(position++));
      } else {
        reads[i] = result.status();
      }
    }
  }
  return reads;
}

absl::StatusOr<bool> Release(Transport& transport, std::string_view key,
                             std::string_view fill_token, bool failed,
                             Timeout timeout) {
  v1::Operation operation;
  v1::ReleaseLeaseRequest& request = *operation.mutable_release_lease();
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  DEPCACHE_RETURN_IF_ERROR(
      Put("fill token", fill_token, request.mutable_fill_token()));
  request.set_failed(failed);
  const auto result = transport.Run(std::move(operation), timeout);
  if (!result.ok()) return result.status();
  return result->release_lease().released();
}

}  // namespace depcache::internal
