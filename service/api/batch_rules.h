#ifndef DEPCACHE_SERVICE_API_BATCH_RULES_H_
#define DEPCACHE_SERVICE_API_BATCH_RULES_H_

// Which operations of a Batch or Pipeline message may run, whether one server
// runs them or a cluster.

#include <algorithm>
#include <cstddef>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "protos/rpcs.h"
#include "service/api/convert.h"
#include "service/api/executor.h"
#include "service/api/wire/batch_writer.h"
#include "service/api/wire/wire.h"
#include "storage/limits.h"

namespace depcache::service {

inline absl::Status UnknownOperation() {
  return absl::InvalidArgumentError(
      "the operation is empty, or of a kind that this server does not know");
}

// The room that an operation needs before it may run. A change must be sure of
// room for its longest result, so that one that ran is always reported. A read
// can be refused afterwards.
template <typename Request>
size_t RoomToRun(const Request& request) {
  // A version is below 2^53, which takes 8 bytes as a varint.
  constexpr size_t kVersionBytes = 8;
  using Rpc = rpc::Taking<Request>;
  if constexpr (Rpc::kRoute == rpc::Route::kInvalidation) {
    return BatchWriter::kLateErrorBytes +
           NamesOf(request).size() * kVersionBytes;
  } else {
    return Rpc::kAccess == rpc::Access::kRead ? 0 : kMaxErrorBytes;
  }
}

// How the results of one message share the room of its response.
class BatchRoom {
 public:
  // `room` is from the responder. Fails if not even a refusal of each operation
  // could be sent.
  static absl::StatusOr<BatchRoom> For(size_t room, size_t operations) {
    if (room == Responder::kLeastRoom && operations * kRefusalBytes > room)
      return NoRoomToRespond();
    return BatchRoom(LimitFor(room, operations));
  }

  // For when the responder has less room than it had. Takes effect at the next
  // Update.
  void Shrink(size_t room, size_t operations) {
    limit_ = std::min(limit_, LimitFor(room, operations));
  }

  // What the whole response may take.
  size_t limit() const { return limit_; }
  // What the next result may take.
  size_t left() const { return left_; }

  // `written` is the size of the results so far. The next operation counts as
  // `unanswered`.
  void Update(size_t written, size_t unanswered) {
    left_ = limit_ - std::min(written + unanswered * kRefusalBytes, limit_);
  }

  absl::Status Check(size_t bytes) const {
    return bytes <= left_ ? absl::OkStatus()
                          : ResponseTooLarge(bytes, left_, limit_);
  }

  // The longest text that the next result may have if it is an error.
  size_t error_bytes() const {
    return left_ + kRefusalBytes - BatchWriter::kFramingBytes;
  }

 private:
  // Kept free for each operation, so that it can at least be told of an error.
  static constexpr size_t kRefusalBytes = 160;

  static size_t LimitFor(size_t room, size_t operations) {
    return std::min(room + operations * kRefusalBytes,
                    storage::kMaxMessageBytes);
  }

  explicit BatchRoom(size_t limit) : limit_(limit) {}

  size_t limit_;
  size_t left_ = 0;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_BATCH_RULES_H_
