#ifndef DEPCACHE_SERVICE_API_EXECUTOR_H_
#define DEPCACHE_SERVICE_API_EXECUTOR_H_

// The seam between transport and execution: a request's bytes go in and a
// response's bytes come out. The transport knows no message, and an executor
// knows no connection.

#include <algorithm>
#include <cstddef>
#include <string_view>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "common/status_macros.h"
#include "grpcpp/support/byte_buffer.h"
#include "protos/rpcs.h"
#include "service/api/conversation.h"
#include "service/security/rights.h"
#include "storage/cache.h"
#include "storage/holds/recalls.h"
#include "storage/limits.h"

namespace depcache::service {

// Where the answer to one request goes.
class Responder {
 public:
  // Exactly one of these is called, once: before Execute returns, or later on
  // any thread. The responder lives until then, even if its caller has gone,
  // and may be destroyed at any moment afterwards. Neither blocks.
  virtual void Respond(grpc::ByteBuffer& response) = 0;
  virtual void Fail(const absl::Status& status) = 0;

  // The size that the response may have: less than a whole message while the
  // transport's buffers are short, but never less than kLeastRoom.
  virtual size_t Room() const = 0;
  static constexpr size_t kLeastRoom = size_t{16} << 10;

  // A responder that needs the answer to a change at once takes the recalls,
  // returns true, and acknowledges nothing until they are done.
  virtual bool AwaitsItself(const storage::Recalls& /*recalls*/) {
    return false;
  }

 protected:
  ~Responder() = default;
};

// One RPC of CacheService, for code that picks it at run time.
struct Method {
  enum class Shape {
    kUnary,
    // A stream of requests, each with one response.
    kPipeline,
    kConversation,
  };

  const char* path;
  rpc::Access access;
  Shape shape;
  // Executor::Execute, on this process's cache. Returns the held bytes.
  size_t (*run)(storage::Cache&, Rights, grpc::ByteBuffer& request, Responder&);
  // Executor::Open likewise. A conversation has this in place of `run`.
  Opened (*open)(storage::Cache&, Conversation::Wake);
};

// In the order of DEPCACHE_RPCS.
absl::Span<const Method> Methods();
inline size_t IndexOf(const Method& method) {
  return &method - Methods().data();
}
template <typename Rpc>
const Method& MethodOf() {
  const absl::Span<const Method> all = Methods();
  return *std::ranges::find(all, std::string_view(Rpc::kPath), &Method::path);
}

// Whether a caller may make a request, or run an operation of a batch.
inline absl::Status CheckAccess(rpc::Access access, Rights rights) {
  if (access != rpc::Access::kChange || rights >= Rights::kReadWrite)
    return absl::OkStatus();
  return absl::PermissionDeniedError("the token is read-only");
}

// The answer to a request or an operation that did not run for lack of room.
inline absl::Status NoRoomToRespond() {
  return absl::ResourceExhaustedError(
      "unsent responses fill the server's --transport-memory; try again, or "
      "ask for less");
}

// How far a request had come when Executor::Execute returned.
struct Started {
  // What is held until the answer, for back-pressure.
  size_t held_bytes = 0;
  // If false, it has taken effect only once it is answered, and the next
  // request of its stream has to wait for that.
  bool in_effect = true;
};

// Implementations are thread-safe.
class Executor {
 public:
  virtual ~Executor() = default;

  // Runs one request, which it may consume, and never blocks. The answer may
  // come later. The transport establishes `rights`, and the executor enforces
  // them.
  virtual Started Execute(const Method& method, Rights rights,
                          grpc::ByteBuffer& request, Responder& responder) = 0;
  // Starts a conversation, which must not outlive the executor.
  virtual Opened Open(const Method& method, Rights rights,
                      Conversation::Wake wake) = 0;
};

class LocalExecutor final : public Executor {
 public:
  // `cache` must outlive the executor.
  explicit LocalExecutor(storage::Cache& cache) : cache_(cache) {}

  Started Execute(const Method& method, Rights rights,
                  grpc::ByteBuffer& request, Responder& responder) override {
    if (absl::Status status = CheckAccess(method.access, rights);
        !status.ok()) {
      responder.Fail(status);
      return {};
    }
    return {method.run(cache_, rights, request, responder)};
  }

  Opened Open(const Method& method, Rights rights,
              Conversation::Wake wake) override {
    DEPCACHE_RETURN_IF_ERROR(CheckAccess(method.access, rights));
    return method.open(cache_, std::move(wake));
  }

 private:
  storage::Cache& cache_;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_EXECUTOR_H_
