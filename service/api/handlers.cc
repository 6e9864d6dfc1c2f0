#include "service/api/handlers.h"

#include <utility>

#include "common/status_macros.h"
#include "service/api/convert.h"
#include "service/api/wire/wire.h"

namespace depcache::service {
namespace {

// Answers an invalidation of `names` names, which share one new version.
template <typename Response>
storage::Callback<storage::Version> RepeatVersion(
    int names, storage::Callback<Response> done) {
  return [names,
          done = std::move(done)](absl::StatusOr<storage::Version> version) {
    if (!version.ok()) return done(version.status());
    Response response;
    response.mutable_versions()->Resize(names, *version);
    done(std::move(response));
  };
}

}  // namespace

absl::Status Handle(Context context, const v1::SetRequest& request,
                    v1::SetResponse& response) {
  const auto tags = Views(request.tags());
  const auto depends_on = Views(request.depends_on());
  storage::SetRequest set{.key = request.key(),
                          .value = request.value(),
                          .tags = tags,
                          .depends_on = depends_on,
                          .if_version = request.if_version(),
                          .fill_token = request.fill_token(),
                          .flags = request.flags()};
  DEPCACHE_RETURN_IF_ERROR(ReadDuration("ttl", request.ttl(), set.ttl));
  DEPCACHE_RETURN_IF_ERROR(ReadMode(request.mode(), set.mode));
  return Handle(context, set, response);
}

absl::Status Handle(Context context, const storage::SetRequest& request,
                    v1::SetResponse& response) {
  absl::StatusOr<storage::SetResult> result = context.cache.Set(request);
  if (!result.ok()) return result.status();
  response.set_outcome(ToProto(result->outcome));
  response.set_version(result->version);
  if (!result->detail.empty()) response.set_detail(std::move(result->detail));
  return absl::OkStatus();
}

absl::Status Handle(Context context, const v1::DeleteRequest& request,
                    v1::DeleteResponse& response) {
  const absl::StatusOr<bool> found = context.cache.Delete(request.key());
  if (found.ok()) response.set_found(*found);
  return found.status();
}

absl::Status Handle(Context context, const v1::TouchRequest& request,
                    v1::TouchResponse& response) {
  storage::Duration ttl;
  DEPCACHE_RETURN_IF_ERROR(ReadDuration("ttl", request.ttl(), ttl));
  const absl::StatusOr<bool> found = context.cache.Touch(request.key(), ttl);
  if (found.ok()) response.set_found(*found);
  return found.status();
}

absl::Status Handle(Context context, const v1::IncrementRequest& request,
                    v1::IncrementResponse& response) {
  const auto value = context.cache.Increment(request.key(), request.delta());
  if (!value.ok()) return value.status();
  response.set_found(value->has_value());
  response.set_value(value->value_or(0));
  return absl::OkStatus();
}

absl::Status Handle(Context context, const v1::AddDependencyRequest& request,
                    v1::AddDependencyResponse& /*response*/) {
  return context.cache.AddDependency(request.key(),
                                     Views(request.depends_on()));
}

absl::Status Handle(Context context, const v1::AddTagRequest& request,
                    v1::AddTagResponse& /*response*/) {
  return context.cache.AddTag(request.key(), Views(request.tags()));
}

absl::Status Handle(Context context, const v1::QueryDimensionRequest& request,
                    v1::QueryDimensionResponse& response) {
  if (!request.has_first() && !request.has_second()) {
    return absl::InvalidArgumentError(
        "dimension is empty; set first or second");
  }
  absl::StatusOr<storage::DimensionPage> page = context.cache.QueryDimension(
      {.axis =
           request.has_first() ? storage::Axis::kFirst : storage::Axis::kSecond,
       .part = request.has_first() ? request.first() : request.second(),
       .page_size = request.page_size(),
       .page_token = request.page_token()});
  if (!page.ok()) return page.status();
  for (std::string& match : page->matches)
    response.add_matches(std::move(match));
  response.set_next_page_token(std::move(page->next_page_token));
  return absl::OkStatus();
}

absl::Status Handle(Context context, const v1::ReleaseLeaseRequest& request,
                    v1::ReleaseLeaseResponse& response) {
  const absl::StatusOr<bool> released = context.cache.ReleaseLease(
      request.key(), request.fill_token(), request.failed());
  if (released.ok()) response.set_released(*released);
  return released.status();
}

absl::Status Handle(Context context, const v1::ExtendLeaseRequest& request,
                    v1::ExtendLeaseResponse& response) {
  storage::Duration length;
  DEPCACHE_RETURN_IF_ERROR(ReadDuration("lease", request.lease(), length));
  const absl::StatusOr<bool> extended =
      context.cache.ExtendLease(request.key(), request.fill_token(), length);
  if (extended.ok()) response.set_extended(*extended);
  return extended.status();
}

// A cluster's router answers for its members.
absl::Status Handle(Context /*context*/, const v1::GetSlotsRequest& /*request*/,
                    v1::GetSlotsResponse& /*response*/) {
  return absl::OkStatus();
}

void Start(storage::Cache& cache, const v1::InvalidateTagRequest& request,
           storage::Callback<v1::InvalidateTagResponse> done) {
  storage::Duration grace;
  const absl::Status status = ReadDuration("grace", request.grace(), grace);
  if (!status.ok()) return done(status);
  cache.InvalidateTags(Views(request.tags()), grace,
                       RepeatVersion(request.tags_size(), std::move(done)));
}

void Start(storage::Cache& cache, const v1::InvalidateNamespaceRequest& request,
           storage::Callback<v1::InvalidateNamespaceResponse> done) {
  storage::Duration grace;
  const absl::Status status = ReadDuration("grace", request.grace(), grace);
  if (!status.ok()) return done(status);
  cache.InvalidateNamespaces(
      Views(request.namespaces()), grace,
      RepeatVersion(request.namespaces_size(), std::move(done)));
}

void Start(storage::Cache& cache, const v1::FlushRequest& /*request*/,
           storage::Callback<v1::FlushResponse> done) {
  cache.Flush(
      [done = std::move(done)](absl::StatusOr<storage::Version> version) {
        if (!version.ok()) return done(version.status());
        done(v1::FlushResponse());
      });
}

void Start(storage::Cache& cache, const v1::GetVersionsRequest& request,
           storage::Callback<v1::GetVersionsResponse> done) {
  storage::Tolerances staleness;
  absl::Status status =
      ReadDuration("max_staleness", request.max_staleness(), staleness.all);
  status.Update(ReadDurations("tag_max_staleness", request.tag_max_staleness(),
                              staleness.tags));
  status.Update(ReadDurations("namespace_max_staleness",
                              request.namespace_max_staleness(),
                              staleness.namespaces));
  if (!status.ok()) return done(status);
  cache.GetVersions(
      Views(request.tags()), Views(request.namespaces()), std::move(staleness),
      [done = std::move(done)](absl::StatusOr<storage::Versions> versions) {
        if (!versions.ok()) return done(versions.status());
        v1::GetVersionsResponse response;
        response.mutable_tag_versions()->Add(versions->tags.begin(),
                                             versions->tags.end());
        response.mutable_namespace_versions()->Add(versions->namespaces.begin(),
                                                   versions->namespaces.end());
        done(std::move(response));
      });
}

}  // namespace depcache::service
