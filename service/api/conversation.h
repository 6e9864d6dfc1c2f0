#ifndef DEPCACHE_SERVICE_API_CONVERSATION_H_
#define DEPCACHE_SERVICE_API_CONVERSATION_H_

#include <functional>
#include <memory>

#include "absl/status/statusor.h"
#include "grpcpp/support/byte_buffer.h"

namespace depcache::service {

// A stream on which the server speaks when it has something to say. The
// transport asks for each message when it can send one, so nothing piles up in
// it for a slow client.
//
// The transport calls a conversation from one thread, and destroys it when the
// stream ends, for whatever reason. An error ends the stream with that status.
class Conversation {
 public:
  // Makes the transport call Next soon. It may be called on any thread, under
  // any lock, until the conversation's destructor returns.
  using Wake = std::function<void()>;

  enum class Turn { kNothingYet, kMessage, kEnd };

  virtual ~Conversation() = default;

  // Takes a message from the client. Next is called afterwards.
  virtual absl::Status Receive(grpc::ByteBuffer& request) = 0;
  // The client will send no more, and may or may not be listening.
  virtual absl::Status EndOfInput() = 0;
  // Fills `response` for kMessage.
  virtual absl::StatusOr<Turn> Next(grpc::ByteBuffer& response) = 0;
};

using Opened = absl::StatusOr<std::unique_ptr<Conversation>>;

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_CONVERSATION_H_
