#ifndef DEPCACHE_CLIENTS_CPP_SRC_LINK_H_
#define DEPCACHE_CLIENTS_CPP_SRC_LINK_H_

// The client's use of gRPC: channels, and single calls on them.

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "clients/cpp/src/timing.h"
#include "depcache/options.h"
#include "google/protobuf/message_lite.h"
#include "grpcpp/channel.h"
#include "grpcpp/client_context.h"
#include "grpcpp/completion_queue.h"
#include "grpcpp/security/credentials.h"
#include "grpcpp/support/async_unary_call.h"
#include "grpcpp/support/channel_arguments.h"

namespace depcache::internal {

using Message = google::protobuf::MessageLite;

gpr_timespec ToTimespec(Deadline deadline);

absl::Status FromGrpc(const grpc::Status& status);

// The same for a stream that should have gone on, so never OK.
absl::Status EndOfStream(const grpc::Status& status);

// Whether the cache is at fault, and not the caller.
bool IsOutage(const absl::Status& status);

// A channel to one address, which shares its connection with no other.
struct Link {
  bool Connected() const {
    return channel->GetState(false) == GRPC_CHANNEL_READY;
  }
  void Authorize(grpc::ClientContext& context) const;

  std::shared_ptr<grpc::Channel> channel;
  std::string address;
  std::string authorization;
};

using LinkPtr = std::shared_ptr<const Link>;

// Makes links with the client's credentials. Thread-safe.
class Dialer {
 public:
  static absl::StatusOr<Dialer> Create(const ClientOptions& options);

  // The link connects on first use.
  LinkPtr Dial(const std::string& address) const;

 private:
  Dialer() = default;

  std::shared_ptr<grpc::ChannelCredentials> credentials_;
  grpc::ChannelArguments arguments_;
  std::string authorization_;
};

// What a unary call sends, and where its answer goes.
struct Request {
  const char* path;
  const Message& message;
  Message& response;
};

// A unary call in flight. When it ends, its address comes out of `events`, and
// only then may it be destroyed.
class Exchange {
 public:
  Exchange(const Link& link, const Request& request, Deadline deadline,
           grpc::CompletionQueue& events);

  void Cancel() { context_.TryCancel(); }
  absl::Status status() const { return FromGrpc(status_); }

 private:
  const std::string path_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncResponseReader<Message>> rpc_;
  grpc::Status status_;
};

// The next exchange to end, or null if none does by `deadline`.
Exchange* NextEnded(grpc::CompletionQueue& events, Deadline deadline);

// Shuts `events` down, and waits for all that is still to come out of it.
void Drain(grpc::CompletionQueue& events);

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_LINK_H_
