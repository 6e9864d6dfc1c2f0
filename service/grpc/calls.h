#ifndef DEPCACHE_SERVICE_GRPC_CALLS_H_
#define DEPCACHE_SERVICE_GRPC_CALLS_H_

#include "service/api/executor.h"
#include "service/grpc/worker.h"

namespace depcache::service {

// Each makes a call that waits for a client. The call makes its successor when
// one arrives, and deletes itself when it has ended.
void AwaitUnaryCall(Worker& worker, const Method& method);
void AwaitPipelineCall(Worker& worker, const Method& method);
void AwaitConversationCall(Worker& worker, const Method& method);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_GRPC_CALLS_H_
