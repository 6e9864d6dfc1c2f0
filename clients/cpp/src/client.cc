// Construction, and the calls that concern the server as a whole.

#include "depcache/client.h"

#include <cstdio>
#include <thread>
#include <tuple>
#include <utility>

#include "clients/cpp/src/address.h"
#include "clients/cpp/src/convert.h"
#include "clients/cpp/src/fork.h"
#include "clients/cpp/src/read_set.h"
#include "clients/cpp/src/transport.h"

namespace depcache {
namespace {

using internal::Put;
using internal::ToVector;

class RealClock final : public Clock {
 public:
  std::chrono::steady_clock::time_point Now() override {
    return std::chrono::steady_clock::now();
  }
  void Sleep(Duration duration) override {
    std::this_thread::sleep_for(duration);
  }
};

void WarnOnStderr(std::string_view text) {
  std::fprintf(stderr, "depcache: %s\n", std::string(text).c_str());
}

}  // namespace

absl::StatusOr<std::unique_ptr<Client>> Client::Create(ClientOptions options) {
  if (options.timeout <= Duration(0)) {
    return absl::InvalidArgumentError("the timeout must be positive");
  }
  if (options.near_bytes < 0) {
    return absl::InvalidArgumentError("near_bytes is negative");
  }
  DEPCACHE_RETURN_IF_ERROR(internal::CheckNotForked());
  auto addresses = internal::ParseAddresses(options.address);
  if (!addresses.ok()) return addresses.status();
  auto dialer = internal::Dialer::Create(options);
  if (!dialer.ok()) return dialer.status();
  if (!options.clock) options.clock = std::make_shared<RealClock>();
  if (!options.on_warning) options.on_warning = WarnOnStderr;
  auto transport = std::make_unique<internal::Transport>(
      *std::move(dialer), *std::move(addresses), options);
  return std::unique_ptr<Client>(
      new Client(std::move(options), std::move(transport)));
}

Client::Client(ClientOptions options,
               std::unique_ptr<internal::Transport> transport)
    : options_(std::move(options)), transport_(std::move(transport)) {}

Client::~Client() {
  if (internal::Forked()) {
    std::ignore = transport_.release();
  } else {
    // Callbacks may still call this client, so they end before any member does.
    transport_->Close();
  }
}

absl::StatusOr<std::vector<int64_t>> Client::InvalidateTag(
    const std::vector<std::string>& tags, const InvalidateOptions& options) {
  v1::InvalidateTagRequest request;
  DEPCACHE_RETURN_IF_ERROR(Put("tag", tags, request.mutable_tags()));
  Put(options.grace, request.mutable_grace());
  const auto response = transport_->Unary(request, options.timeout);
  if (!response.ok()) return response.status();
  return ToVector(response->versions());
}

absl::StatusOr<std::vector<int64_t>> Client::InvalidateNamespace(
    const std::vector<std::string>& namespaces,
    const InvalidateOptions& options) {
  v1::InvalidateNamespaceRequest request;
  DEPCACHE_RETURN_IF_ERROR(
      Put("namespace", namespaces, request.mutable_namespaces()));
  Put(options.grace, request.mutable_grace());
  const auto response = transport_->Unary(request, options.timeout);
  if (!response.ok()) return response.status();
  return ToVector(response->versions());
}

absl::Status Client::Flush(Timeout timeout) {
  return transport_->Unary(v1::FlushRequest(), timeout).status();
}

absl::StatusOr<Versions> Client::GetVersions(
    const std::vector<VersionQuery>& tags,
    const std::vector<VersionQuery>& namespaces, Timeout timeout) {
  v1::GetVersionsRequest request;
  for (const VersionQuery& tag : tags) {
    DEPCACHE_RETURN_IF_ERROR(Put("tag", tag.name, request.add_tags()));
    Put(tag.max_staleness, request.add_tag_max_staleness());
  }
  for (const VersionQuery& space : namespaces) {
    DEPCACHE_RETURN_IF_ERROR(
        Put("namespace", space.name, request.add_namespaces()));
    Put(space.max_staleness, request.add_namespace_max_staleness());
  }
  const auto response = transport_->Unary(request, timeout);
  if (!response.ok()) return response.status();
  return Versions{ToVector(response->tag_versions()),
                  ToVector(response->namespace_versions())};
}

absl::StatusOr<QueryPage> Client::QueryDimension(Dimension fixed,
                                                 std::string_view part,
                                                 const QueryOptions& options) {
  v1::QueryDimensionRequest request;
  DEPCACHE_RETURN_IF_ERROR(Put("dimension", part,
                               fixed == Dimension::kFirst
                                   ? request.mutable_first()
                                   : request.mutable_second()));
  DEPCACHE_RETURN_IF_ERROR(
      Put("page token", options.page_token, request.mutable_page_token()));
  request.set_page_size(options.page_size);
  const auto response = transport_->Unary(request, options.timeout);
  if (!response.ok()) return response.status();
  return QueryPage{ToVector(response->matches()), response->next_page_token()};
}

absl::StatusOr<v1::BatchResponse> Client::Batch(const v1::BatchRequest& request,
                                                Timeout timeout) {
  if (const auto reads = internal::ReadSet::Current(*this)) {
    // Such a read never ends, which keeps the loader's value out of the cache.
    for (const v1::Operation& operation : request.operations()) {
      if (operation.has_get() || operation.has_batch_get()) reads->BeginRead();
    }
  }
  return transport_->Batch(request, timeout);
}

absl::StatusOr<v1::InspectResponse> Client::Inspect(
    std::string_view key, const InspectOptions& options) {
  v1::InspectRequest request;
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  request.set_depth(options.depth);
  request.set_max_edges(options.max_edges);
  return transport_->Unary(request, options.timeout);
}

absl::StatusOr<v1::ListKeysResponse> Client::ListKeys(
    const ListKeysOptions& options) {
  v1::ListKeysRequest request;
  DEPCACHE_RETURN_IF_ERROR(
      Put("prefix", options.prefix, request.mutable_prefix()));
  DEPCACHE_RETURN_IF_ERROR(Put("tag", options.tag, request.mutable_tag()));
  DEPCACHE_RETURN_IF_ERROR(
      Put("page token", options.page_token, request.mutable_page_token()));
  request.set_details(options.details);
  request.set_page_size(options.page_size);
  return transport_->Unary(request, options.timeout);
}

absl::StatusOr<v1::GetTopResponse> Client::GetTop(const TopOptions& options) {
  v1::GetTopRequest request;
  request.set_limit(options.limit);
  return transport_->Unary(request, options.timeout);
}

absl::StatusOr<v1::GetStatsResponse> Client::GetStats(Timeout timeout) {
  return transport_->Unary(v1::GetStatsRequest(), timeout);
}

absl::StatusOr<v1::GetSlotsResponse> Client::GetSlots(Timeout timeout) {
  return transport_->Unary(v1::GetSlotsRequest(), timeout);
}

absl::StatusOr<bool> Client::CheckHealth(Timeout timeout) {
  return transport_->CheckHealth(timeout);
}

NearCounters Client::GetNearCounters() const {
  return transport_->CountCopies();
}

}  // namespace depcache
