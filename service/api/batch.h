#ifndef DEPCACHE_SERVICE_API_BATCH_H_
#define DEPCACHE_SERVICE_API_BATCH_H_

#include <cstddef>
#include <string_view>

#include "depcache/v1/cache.pb.h"
#include "service/api/executor.h"
#include "service/api/wire/wire.h"

namespace depcache::service {

// Runs all the operations of a Batch or Pipeline message now, in order, and
// responds once their recalls are done and the invalidations among them are on
// disk. Returns the bytes held until then.
size_t RunOperations(storage::Cache& cache, Rights rights,
                     std::string_view request, const char* type_name,
                     Responder& responder);

// A Method::run.
template <typename Request, typename Response>
size_t RunBatch(storage::Cache& cache, Rights rights, grpc::ByteBuffer& bytes,
                Responder& responder) {
  static_assert(int{Response::kResultsFieldNumber} ==
                v1::BatchResponse::kResultsFieldNumber);
  static const char* const type_name =
      Request::descriptor()->full_name().c_str();
  return RunOperations(cache, rights, ViewOf(TakeWhole(bytes)), type_name,
                       responder);
}

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_BATCH_H_
