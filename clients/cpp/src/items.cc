// The calls that read or change items.

#include <utility>

#include "clients/cpp/src/convert.h"
#include "clients/cpp/src/operations.h"
#include "clients/cpp/src/read_set.h"
#include "clients/cpp/src/transport.h"
#include "depcache/client.h"

namespace depcache {
namespace {

using internal::Put;
using internal::ReadSet;
using internal::SourceTimeOf;

void EndRead(const std::shared_ptr<ReadSet>& reads, std::string_view key,
             const absl::StatusOr<GetResult>& result) {
  if (!reads) return;
  reads->EndRead(key, result.ok() ? internal::FreshVersion(*result) : 0);
}

}  // namespace

absl::StatusOr<GetResult> Client::Get(std::string_view key,
                                      const GetOptions& options) {
  const auto reads = ReadSet::Current(*this);
  if (reads) reads->BeginRead();
  absl::StatusOr<GetResult> result = internal::Read(
      *transport_, key, options, SourceTimeOf(options.source_age),
      ReadSet::MayUseCopies(*this));
  EndRead(reads, key, result);
  return result;
}

void Client::GetAsync(std::string_view key, const GetOptions& options,
                      GetCallback done) {
  if (auto reads = ReadSet::Current(*this)) {
    reads->BeginRead();
    done = [reads = std::move(reads), key = std::string(key),
            then = std::move(done)](absl::StatusOr<GetResult> result) {
      EndRead(reads, key, result);
      then(std::move(result));
    };
  }
  internal::ReadAsync(*transport_, key, options,
                      SourceTimeOf(options.source_age),
                      ReadSet::MayUseCopies(*this), std::move(done));
}

absl::StatusOr<std::vector<GetResult>> Client::BatchGet(
    const std::vector<std::string>& keys, const BatchGetOptions& options) {
  const auto reads = ReadSet::Current(*this);
  for (size_t i = 0; reads && i < keys.size(); ++i) reads->BeginRead();
  internal::Reads answers = internal::ReadMany(*transport_, keys, options,
                                               SourceTimeOf(options.source_age),
                                               ReadSet::MayUseCopies(*this));
  std::vector<GetResult> results;
  results.reserve(keys.size());
  for (size_t i = 0; i < keys.size(); ++i) {
    if (!answers[i].ok()) return answers[i].status();
    results.push_back(*std::move(answers[i]));
    if (reads) reads->EndRead(keys[i], internal::FreshVersion(results[i]));
  }
  return results;
}

absl::StatusOr<SetResult> Client::Set(std::string_view key,
                                      std::string_view value,
                                      const SetOptions& options) {
  v1::Operation operation;
  DEPCACHE_RETURN_IF_ERROR(internal::PutSet(key, value, options, operation));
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
  return internal::Release(*transport_, key, fill_token, /*failed=*/false,
                           timeout);
}

absl::StatusOr<bool> Client::FailLease(std::string_view key,
                                       std::string_view fill_token,
                                       Timeout timeout) {
  return internal::Release(*transport_, key, fill_token, /*failed=*/true,
                           timeout);
}

absl::StatusOr<bool> Client::ExtendLease(std::string_view key,
                                         std::string_view fill_token,
                                         Duration lease, Timeout timeout) {
  v1::Operation operation;
  v1::ExtendLeaseRequest& request = *operation.mutable_extend_lease();
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  DEPCACHE_RETURN_IF_ERROR(
      Put("fill token", fill_token, request.mutable_fill_token()));
  Put(lease, request.mutable_lease());
  const auto result = transport_->Run(std::move(operation), timeout);
  if (!result.ok()) return result.status();
  return result->extend_lease().extended();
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
