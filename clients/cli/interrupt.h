#ifndef DEPCACHE_CLIENTS_CLI_INTERRUPT_H_
#define DEPCACHE_CLIENTS_CLI_INTERRUPT_H_

// For the commands that run until they are stopped, and have to clean up.

#include "depcache/options.h"

namespace depcache::cli {

// From now on SIGINT, SIGTERM and SIGHUP only make Interrupted true.
void CatchInterrupts();
bool Interrupted();
// Has the effect of such a signal.
void Interrupt();

// Sleeps, but not past an interrupt, nor once the descriptor `input` has
// something to read. True for the latter. Any thread may call it.
bool Pause(Duration time, int input = -1);

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_INTERRUPT_H_
