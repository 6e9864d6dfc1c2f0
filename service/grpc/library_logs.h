#ifndef DEPCACHE_SERVICE_GRPC_LIBRARY_LOGS_H_
#define DEPCACHE_SERVICE_GRPC_LIBRARY_LOGS_H_

namespace depcache::service {

// Takes over the logs of gRPC and protobuf, and reports the failed handshakes
// in them. The rest is mostly what a client did wrong, which that client is
// told already and could repeat without end. It is passed on only with
// `verbose`, or if GRPC_VERBOSITY asks for it.
void CaptureLibraryLogs(bool verbose);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_GRPC_LIBRARY_LOGS_H_
