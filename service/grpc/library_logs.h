#ifndef DEPCACHE_SERVICE_GRPC_LIBRARY_LOGS_H_
#define DEPCACHE_SERVICE_GRPC_LIBRARY_LOGS_H_

namespace depcache::service {

// Keeps the logs of gRPC and protobuf off stderr, unless GRPC_VERBOSITY asks
// for them. They mostly report what a client did wrong, which that client is
// told already and could repeat without end.
void MuteLibraryLogs();

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_GRPC_LIBRARY_LOGS_H_
