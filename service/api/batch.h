#ifndef DEPCACHE_SERVICE_API_BATCH_H_
#define DEPCACHE_SERVICE_API_BATCH_H_

// Batch and Pipeline messages.

#include <cstddef>

#include "depcache/v1/cache.pb.h"
#include "google/protobuf/arena.h"
#include "service/api/batch_writer.h"
#include "service/api/executor.h"
#include "service/api/wire.h"

namespace depcache::service {

using Operations = google::protobuf::RepeatedPtrField<v1::Operation>;

// Runs all the operations now, in order, and responds once the invalidations
// among them are on disk. Returns the bytes held until then.
size_t RunOperations(storage::Cache& cache, Rights rights,
                     const Operations& operations, Responder& responder);

// A Method::run.
template <typename Request, typename Response>
size_t RunBatch(storage::Cache& cache, Rights rights, grpc::ByteBuffer& bytes,
                Responder& responder) {
  static_assert(int{Response::kResultsFieldNumber} ==
                BatchWriter::kResultsField);
  // A oneof frees its member when cleared, so reusing a message gains nothing.
  alignas(std::max_align_t) char block[32 << 10];
  google::protobuf::Arena arena(block, sizeof(block));
  auto& request = *google::protobuf::Arena::CreateMessage<Request>(&arena);
  if (const absl::Status status = Parse(bytes, request); !status.ok()) {
    responder.Fail(status);
    return 0;
  }
  return RunOperations(cache, rights, request.operations(), responder);
}

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_BATCH_H_
