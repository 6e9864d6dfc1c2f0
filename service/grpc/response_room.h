#ifndef DEPCACHE_SERVICE_GRPC_RESPONSE_ROOM_H_
#define DEPCACHE_SERVICE_GRPC_RESPONSE_ROOM_H_

// How responses share a BufferPool. Room is given out before a request runs,
// because afterwards the result of a change can no longer be refused.

#include <algorithm>
#include <cstddef>

#include "service/api/executor.h"
#include "service/base/buffer_pool.h"
#include "storage/limits.h"

namespace depcache::service {

// Less than gRPC spends on the call itself. A small call so writes nothing that
// threads share.
inline constexpr size_t kUncountedResponseBytes = size_t{4} << 10;

// The last quarter of the pool is kept for responses up to this size.
inline constexpr size_t kModestResponseBytes = size_t{64} << 10;

// The size that the next response may have.
inline size_t ResponseRoom(const BufferPool& pool) {
  const size_t available = pool.available();
  if (available == 0) return Responder::kLeastRoom;
  return std::clamp(available - std::min(available, pool.limit() / 4),
                    kModestResponseBytes, storage::kMaxMessageBytes);
}

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_GRPC_RESPONSE_ROOM_H_
