#ifndef DEPCACHE_TESTS_E2E_RAW_CALL_H_
#define DEPCACHE_TESTS_E2E_RAW_CALL_H_

// Calls by path and in bytes, without a stub.

#include <memory>
#include <string>

#include "grpcpp/support/byte_buffer.h"
#include "grpcpp/support/sync_stream.h"
#include "tests/e2e/client.h"

namespace depcache::test {

inline constexpr const char* kReflect =
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo";
inline constexpr const char* kCheck = "/grpc.health.v1.Health/Check";
inline constexpr const char* kWatch = "/grpc.health.v1.Health/Watch";
inline constexpr const char* kServing = "\x08\x01";
inline constexpr const char* kNotServing = "\x08\x02";
inline constexpr const char* kServiceUnknown = "\x08\x03";

// A call of any kind whose one request has one short string field.
class RawCall {
 public:
  RawCall(const ServerProcess& server, const char* path, int field,
          const std::string& text, const Strings& authorization = {})
      : context_(authorization),
        stream_(grpc::internal::ClientReaderWriterFactory<Bytes, Bytes>::Create(
            server.channel().get(),
            {path, grpc::internal::RpcMethod::BIDI_STREAMING}, &context_)) {
    const grpc::Slice slice(std::string{static_cast<char>(field << 3 | 2),
                                        static_cast<char>(text.size())} +
                            text);
    stream_->WriteLast(Bytes(&slice, 1), {});
  }

  std::string Read() {
    Bytes bytes;
    grpc::Slice slice;
    if (!stream_->Read(&bytes) || !bytes.DumpToSingleSlice(&slice).ok())
      return "";
    return {slice.begin(), slice.end()};
  }
  // The status of a call that ends without a response, or else OK.
  grpc::Status Refusal() {
    Bytes bytes;
    if (!stream_->Read(&bytes)) return Finish();
    context_.TryCancel();
    return grpc::Status::OK;
  }
  grpc::Status Finish() { return stream_->Finish(); }

 private:
  using Bytes = grpc::ByteBuffer;

  CallContext context_;
  std::unique_ptr<grpc::ClientReaderWriter<Bytes, Bytes>> stream_;
};

}  // namespace depcache::test

#endif  // DEPCACHE_TESTS_E2E_RAW_CALL_H_
