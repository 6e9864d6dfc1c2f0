#include "clients/cpp/src/fork.h"

#include <pthread.h>

#include <atomic>
#include <mutex>

namespace depcache::internal {
namespace {

std::atomic<int> fork_guards = 0;
std::atomic<bool> forked = false;

void NoteForkInChild() {
  if (fork_guards > 0) forked = true;
}

}  // namespace

ForkGuard::ForkGuard() {
  static std::once_flag once;
  std::call_once(once, pthread_atfork, nullptr, nullptr, NoteForkInChild);
  ++fork_guards;
}

ForkGuard::~ForkGuard() { --fork_guards; }

bool Forked() { return forked.load(std::memory_order_relaxed); }

absl::Status CheckNotForked() {
  if (!Forked()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "this process was forked from one that had a client, and gRPC does not "
      "survive a fork: create clients only after forking");
}

}  // namespace depcache::internal
