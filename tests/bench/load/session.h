// The state of one connection, without its socket.
#ifndef DEPCACHE_TESTS_BENCH_LOAD_SESSION_H_
#define DEPCACHE_TESTS_BENCH_LOAD_SESSION_H_

#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "tests/bench/load/codec.h"

namespace depcache::bench::load {

using OnReply =
    std::function<absl::Status(Request&, const std::vector<Answer>&)>;

class Session {
 public:
  virtual ~Session() = default;

  // `request` must stay as it is until its reply has been reported.
  virtual absl::Status Send(Request& request) = 0;
  // Takes bytes from the socket and reports each reply that they complete.
  virtual absl::Status Receive(std::string_view bytes) = 0;
  // Appends the bytes that are due on the socket.
  virtual absl::Status TakeOutput(std::string& out) = 0;
};

// `codec` must outlive the session.
std::unique_ptr<Session> NewTextSession(const Codec& codec, OnReply on_reply);
// Uses one Pipeline stream, or one call of Get per request.
std::unique_ptr<Session> NewGrpcSession(const Codec& codec, bool pipeline,
                                        OnReply on_reply);

}  // namespace depcache::bench::load

#endif  // DEPCACHE_TESTS_BENCH_LOAD_SESSION_H_
