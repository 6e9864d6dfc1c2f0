#ifndef DEPCACHE_SERVICE_API_LOOKUPS_H_
#define DEPCACHE_SERVICE_API_LOOKUPS_H_

// The handlers of reads. They write the wire format straight from the cache's
// memory, so a value is copied once.

#include "absl/status/status.h"
#include "depcache/v1/cache.pb.h"
#include "service/api/handlers.h"
#include "service/api/wire/output.h"

namespace depcache::service {

// Each appends the fields of its response to `out`, or fails, after which what
// it appended is worthless.
absl::Status Handle(Context, const v1::GetRequest&, Output& out);
absl::Status Handle(Context, const v1::BatchGetRequest&, Output& out);
absl::Status AppendBatchGet(Context, storage::Names keys,
                            const storage::ReadOptions& options, Output& out);

template <typename Rpc>
concept IsLookup =
    requires(Context context, const typename Rpc::Request& request,
             Output& out) { Handle(context, request, out); };

// Runs plain Gets of `keys`, which are valid, and appends each as a result of a
// batch. Returns how many it ran before one did not fit.
size_t AppendGetResults(Context, storage::Names keys, storage::HolderId holder,
                        Output& out);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_LOOKUPS_H_
