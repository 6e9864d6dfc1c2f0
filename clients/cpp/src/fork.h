#ifndef DEPCACHE_CLIENTS_CPP_SRC_FORK_H_
#define DEPCACHE_CLIENTS_CPP_SRC_FORK_H_

#include "absl/status/status.h"

namespace depcache::internal {

// A fork while one of these exists makes Forked true in the child.
class ForkGuard {
 public:
  ForkGuard();
  ~ForkGuard();
  ForkGuard(const ForkGuard&) = delete;
  ForkGuard& operator=(const ForkGuard&) = delete;
};

// If so, the sockets and gRPC's poller are the parent's, no thread takes
// recalls, and any lock may be held for ever. None of them may be touched, even
// by a new client or a destructor.
bool Forked();

// FAILED_PRECONDITION if Forked.
absl::Status CheckNotForked();

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_FORK_H_
