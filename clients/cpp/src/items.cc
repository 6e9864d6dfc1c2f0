// The calls that read or change items.

#include <utility>

#include "absl/strings/str_cat.h"
#include "clients/cpp/src/convert.h"
#include "clients/cpp/src/read_set.h"
#include "clients/cpp/src/transport.h"
#include "depcache/client.h"

namespace depcache {
namespace {

using internal::Put;
using internal::ReadSet;

constexpr size_t kMaxKeyBytes = 1024;

static_assert(static_cast<int>(SetMode::kAdd) == v1::SET_MODE_ADD &&
              static_cast<int>(SetMode::kReplace) == v1::SET_MODE_REPLACE);

absl::Status PutGet(std::string_view key, const GetOptions& options,
                    v1::GetRequest& request) {
  // GetAsync has no unary path, and a huge key would break the shared stream.
  if (key.size() > kMaxKeyBytes) {
    return absl::InvalidArgumentError(absl::StrCat(
        "key is ", key.size(), " bytes; the limit is ", kMaxKeyBytes));
  }
  if (options.max_staleness != Duration(0)) {
    Put(options.max_staleness, request.mutable_max_staleness());
  }
  if (options.lease != Duration(0)) Put(options.lease, request.mutable_lease());
  return Put("key", key, request.mutable_key());
}

GetResult TakeGet(v1::GetResponse& response) {
  return {.found = response.found(),
          .value = response.found() ? std::move(*response.mutable_value()) : "",
          .version = response.version(),
          .flags = response.flags(),
          .stale = response.stale(),
          .fill_token = response.fill_token(),
          .lease_granted = response.lease_granted()};
}

absl::StatusOr<GetResult> TakeGet(internal::Transport::Result result) {
  if (!result.ok()) return result.status();
  return TakeGet(*result->mutable_get());
}

void EndRead(const std::shared_ptr<ReadSet>& reads, std::string_view key,
             const absl::StatusOr<GetResult>& result) {
  if (!reads) return;
  reads->EndRead(key, result.ok() ? internal::FreshVersion(*result) : 0);
}

}  // namespace

absl::StatusOr<GetResult> Client::Read(std::string_view key,
                                       const GetOptions& options) {
  v1::Operation operation;
  DEPCACHE_RETURN_IF_ERROR(PutGet(key, options, *operation.mutable_get()));
  return TakeGet(transport_->Run(std::move(operation), options.timeout));
}

absl::StatusOr<GetResult> Client::Get(std::string_view key,
                                      const GetOptions& options) {
  const auto reads = ReadSet::Current(*this);
  if (reads) reads->BeginRead();
  absl::StatusOr<GetResult> result = Read(key, options);
  EndRead(reads, key, result);
  return result;
}

void Client::GetAsync(std::string_view key, const GetOptions& options,
                      GetCallback done) {
  auto reads = ReadSet::Current(*this);
  if (reads) reads->BeginRead();
  v1::Operation operation;
  absl::Status status = PutGet(key, options, *operation.mutable_get());
  if (!status.ok()) return done(std::move(status));
  std::string tracked_key(reads ? key : "");
  transport_->RunAsync(
      std::move(operation), options.timeout,
      [reads = std::move(reads), key = std::move(tracked_key),
       done = std::move(done)](internal::Transport::Result answer) {
        absl::StatusOr<GetResult> result = TakeGet(std::move(answer));
        EndRead(reads, key, result);
        done(std::move(result));
      });
}

absl::StatusOr<std::vector<GetResult>> Client::BatchGet(
    const std::vector<std::string>& keys, const BatchGetOptions& options) {
  const auto reads = ReadSet::Current(*this);
  for (size_t i = 0; reads && i < keys.size(); ++i) reads->BeginRead();
  v1::BatchGetRequest request;
  DEPCACHE_RETURN_IF_ERROR(Put("key", keys, request.mutable_keys()));
  Put(options.max_staleness, request.mutable_max_staleness());
  auto response = transport_->Unary(request, options.timeout);
  if (!response.ok()) return response.status();
  if (response->results_size() != request.keys_size()) {
    return absl::InternalError("the response does not fit the request");
  }
  std::vector<GetResult> results;
  results.reserve(keys.size());
  for (size_t i = 0; i < keys.size(); ++i) {
    results.push_back(TakeGet(*response->mutable_results(i)));
    if (reads) reads->EndRead(keys[i], internal::FreshVersion(results[i]));
  }
  return results;
}

absl::StatusOr<SetResult> Client::Set(std::string_view key,
                                      std::string_view value,
                                      const SetOptions& options) {
  v1::Operation operation;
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
  const auto result = transport_->Run(std::move(operation), options.timeout);
  if (!result.ok()) return result.status();
  const v1::SetResponse& response = result->set();
  return SetResult{static_cast<SetOutcome>(response.outcome()),
                   response.version(), response.detail()};
}

absl::StatusOr<bool> Client::Delete(std::string_view key, Timeout timeout) {
  v1::Operation operation;
  DEPCACHE_RETURN_IF_ERROR(
      Put("key", key, operation.mutable_delete_()->mutable_key()));
  const auto result = transport_->Run(std::move(operation), timeout);
  if (!result.ok()) return result.status();
  return result->delete_().found();
}

absl::StatusOr<bool> Client::Touch(std::string_view key, Duration ttl,
                                   Timeout timeout) {
  v1::Operation operation;
  v1::TouchRequest& request = *operation.mutable_touch();
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  Put(ttl, request.mutable_ttl());
  const auto result = transport_->Run(std::move(operation), timeout);
  if (!result.ok()) return result.status();
  return result->touch().found();
}

absl::StatusOr<std::optional<int64_t>> Client::Increment(std::string_view key,
                                                         int64_t delta,
                                                         Timeout timeout) {
  v1::Operation operation;
  v1::IncrementRequest& request = *operation.mutable_increment();
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  request.set_delta(delta);
  const auto result = transport_->Run(std::move(operation), timeout);
  if (!result.ok()) return result.status();
  if (!result->increment().found()) return std::optional<int64_t>();
  return std::optional(result->increment().value());
}

absl::StatusOr<bool> Client::ReleaseLease(std::string_view key,
                                          std::string_view fill_token,
                                          Timeout timeout) {
  v1::Operation operation;
  v1::ReleaseLeaseRequest& request = *operation.mutable_release_lease();
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  DEPCACHE_RETURN_IF_ERROR(
      Put("fill token", fill_token, request.mutable_fill_token()));
  const auto result = transport_->Run(std::move(operation), timeout);
  if (!result.ok()) return result.status();
  return result->release_lease().released();
}

absl::Status Client::AddDependency(std::string_view key,
                                   const std::vector<Dependency>& depends_on,
                                   Timeout timeout) {
  v1::Operation operation;
  v1::AddDependencyRequest& request = *operation.mutable_add_dependency();
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  DEPCACHE_RETURN_IF_ERROR(Put(depends_on, request.mutable_depends_on()));
  return transport_->Run(std::move(operation), timeout).status();
}

absl::Status Client::AddTag(std::string_view key,
                            const std::vector<std::string>& tags,
                            Timeout timeout) {
  v1::Operation operation;
  v1::AddTagRequest& request = *operation.mutable_add_tag();
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  DEPCACHE_RETURN_IF_ERROR(Put("tag", tags, request.mutable_tags()));
  return transport_->Run(std::move(operation), timeout).status();
}

}  // namespace depcache
