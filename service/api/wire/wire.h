#ifndef DEPCACHE_SERVICE_API_WIRE_WIRE_H_
#define DEPCACHE_SERVICE_API_WIRE_WIRE_H_

// Messages to and from gRPC's bytes.

#include <cstddef>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "google/protobuf/message.h"
#include "grpcpp/support/byte_buffer.h"
#include "grpcpp/support/slice.h"
#include "service/api/executor.h"

namespace depcache::service {

// Leaves room for other headers within gRPC's default 8 KiB of metadata.
inline constexpr size_t kMaxErrorBytes = 6000;

// The message of `status`, ended with "..." if it would take more than `limit`
// bytes in a header, where a byte outside printable ASCII takes three.
std::string ErrorText(const absl::Status& status,
                      size_t limit = kMaxErrorBytes);

// The error for a response that needs `bytes` more where `room` is left
// of its `limit`.
absl::Status ResponseTooLarge(size_t bytes, size_t room, size_t limit);

// Adds the keys of one batch_get to `total`, those of its message, if they fit.
absl::Status CountBatchKeys(size_t keys, size_t& total);

// All of a request in one piece. Empties `bytes`, so that it is not held twice.
grpc::Slice TakeWhole(grpc::ByteBuffer& bytes);
inline std::string_view ViewOf(const grpc::Slice& slice) {
  return {reinterpret_cast<const char*>(slice.begin()), slice.size()};
}

// Fails if a list in `bytes`, a message like `type`, is longer than any request
// may have. Parsing it would take twenty times its size in memory.
absl::Status CheckListSizes(std::string_view bytes,
                            const google::protobuf::Message& type);

inline bool ParseView(std::string_view bytes,
                      google::protobuf::MessageLite& message) {
  return message.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()));
}
absl::Status MalformedRequest(const std::string& type_name);

// All of the above.
absl::Status Parse(grpc::ByteBuffer& bytes, google::protobuf::Message& request);

grpc::ByteBuffer Serialize(const google::protobuf::MessageLite& message);
// Serializes `response` and hands it over. Returns its size.
size_t Send(const google::protobuf::MessageLite& response,
            Responder& responder);

// This thread's empty message of type T, for one scope. It keeps its buffers
// from use to use, so a steady load allocates nothing. Scopes of one type must
// not nest.
template <typename T>
class Reused {
 public:
  Reused() = default;
  Reused(const Reused&) = delete;
  Reused& operator=(const Reused&) = delete;
  ~Reused() {
    if (state_.bytes < kMaxBytes) {
      state_.message.Clear();
      return;
    }
    T().Swap(&state_.message);
    state_.bytes = 0;
  }

  T& operator*() { return state_.message; }

  // Reports the size of this use. Every buffer may grow to the largest string
  // that it ever held, so only the sum over all uses bounds what is kept.
  void Count(size_t bytes) { state_.bytes += bytes; }
  // For a use of unknown size.
  void Discard() { Count(kMaxBytes); }

 private:
  static constexpr size_t kMaxBytes = size_t{1} << 20;

  struct State {
    T message;
    size_t bytes = 0;
  };
  static State& ForThisThread() {
    thread_local State state;
    return state;
  }

  State& state_ = ForThisThread();
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_WIRE_WIRE_H_
