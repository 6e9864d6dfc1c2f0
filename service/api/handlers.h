#ifndef DEPCACHE_SERVICE_API_HANDLERS_H_
#define DEPCACHE_SERVICE_API_HANDLERS_H_

// One handler for each request, whether it comes alone or in a batch. A handler
// translates, calls the cache and translates back; the rules are in `storage`.

#include <cstddef>

#include "absl/status/status.h"
#include "depcache/v1/cache.pb.h"
#include "service/api/conversation.h"
#include "service/security/rights.h"
#include "storage/cache.h"
#include "storage/limits.h"

namespace depcache::service {

struct Context {
  storage::Cache& cache;
  // Already found to be enough for the request.
  Rights rights;
  // The bytes that the response may take. Reads refuse to go past it.
  size_t room = storage::kMaxMessageBytes;
  // What the whole response may take.
  size_t limit = storage::kMaxMessageBytes;
};

// These answer at once, into an empty response. Those of Get and BatchGet are
// in lookups.h.
absl::Status Handle(Context, const storage::SetRequest&, v1::SetResponse&);
absl::Status Handle(Context, const v1::SetRequest&, v1::SetResponse&);
absl::Status Handle(Context, const v1::DeleteRequest&, v1::DeleteResponse&);
absl::Status Handle(Context, const v1::TouchRequest&, v1::TouchResponse&);
absl::Status Handle(Context, const v1::IncrementRequest&,
                    v1::IncrementResponse&);
absl::Status Handle(Context, const v1::AddDependencyRequest&,
                    v1::AddDependencyResponse&);
absl::Status Handle(Context, const v1::AddTagRequest&, v1::AddTagResponse&);
absl::Status Handle(Context, const v1::QueryDimensionRequest&,
                    v1::QueryDimensionResponse&);
absl::Status Handle(Context, const v1::ReleaseLeaseRequest&,
                    v1::ReleaseLeaseResponse&);
absl::Status Handle(Context, const v1::ExtendLeaseRequest&,
                    v1::ExtendLeaseResponse&);
absl::Status Handle(Context, const v1::GetSlotsRequest&, v1::GetSlotsResponse&);
absl::Status Handle(Context, const v1::InspectRequest&, v1::InspectResponse&);
absl::Status Handle(Context, const v1::ListKeysRequest&, v1::ListKeysResponse&);
absl::Status Handle(Context, const v1::GetTopRequest&, v1::GetTopResponse&);
absl::Status Handle(Context, const v1::GetStatsRequest&, v1::GetStatsResponse&);

// These take effect at once and answer when the disk has.
void Start(storage::Cache&, const v1::InvalidateTagRequest&,
           storage::Callback<v1::InvalidateTagResponse> done);
void Start(storage::Cache&, const v1::InvalidateNamespaceRequest&,
           storage::Callback<v1::InvalidateNamespaceResponse> done);
void Start(storage::Cache&, const v1::FlushRequest&,
           storage::Callback<v1::FlushResponse> done);
void Start(storage::Cache&, const v1::GetVersionsRequest&,
           storage::Callback<v1::GetVersionsResponse> done);

Opened Open(rpc::Hold, storage::Cache&, Conversation::Wake wake);
Opened Open(rpc::Watch, storage::Cache&, Conversation::Wake wake);

template <typename Rpc>
concept WaitsForDisk =
    requires(storage::Cache& cache, const typename Rpc::Request& request,
             storage::Callback<typename Rpc::Response> done) {
      Start(cache, request, done);
    };

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_HANDLERS_H_
