#ifndef DEPCACHE_SERVICE_API_WIRE_H_
#define DEPCACHE_SERVICE_API_WIRE_H_

// Messages to and from gRPC's bytes.

#include <cstddef>
#include <string>

#include "absl/status/status.h"
#include "google/protobuf/message_lite.h"
#include "grpcpp/support/byte_buffer.h"
#include "service/api/executor.h"

namespace depcache::service {

// Leaves room for other headers within gRPC's default 8 KiB of metadata.
inline constexpr size_t kMaxErrorBytes = 6000;

// The message of `status`, ended with "..." if it would take more than `limit`
// bytes in a header, where a byte outside printable ASCII takes three.
std::string ErrorText(const absl::Status& status,
                      size_t limit = kMaxErrorBytes);

// The error for a response that needs `bytes` more where `room` is left.
absl::Status ResponseTooLarge(size_t bytes, size_t room);

// Releases `bytes`, so that a large request is not held twice while it runs.
absl::Status Parse(grpc::ByteBuffer& bytes,
                   google::protobuf::MessageLite& request);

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

#endif  // DEPCACHE_SERVICE_API_WIRE_H_
