#include "clients/cli/interrupt.h"

#include <poll.h>

#include <algorithm>
#include <atomic>
#include <csignal>

namespace depcache::cli {
namespace {

std::atomic<bool> interrupted = false;

}  // namespace

void CatchInterrupts() {
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) {
    // As under nohup, what was ignored stays so.
    if (std::signal(number, [](int) { Interrupt(); }) == SIG_IGN) {
      std::signal(number, SIG_IGN);
    }
  }
}

bool Interrupted() { return interrupted; }

void Interrupt() { interrupted = true; }

bool Pause(Duration time, int input) {
  using std::chrono::milliseconds;
  using std::chrono::steady_clock;
  // A signal wakes only one thread, so each looks for itself.
  constexpr milliseconds kSlice(100);
  const auto end = steady_clock::now() + time;
  while (!interrupted) {
    const auto left =
        std::chrono::ceil<milliseconds>(end - steady_clock::now());
    if (left <= milliseconds(0)) break;
    pollfd watched{.fd = input, .events = POLLIN, .revents = 0};
    if (poll(&watched, 1, std::min(left, kSlice).count()) > 0) return true;
  }
  return false;
}

}  // namespace depcache::cli
