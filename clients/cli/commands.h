#ifndef DEPCACHE_CLIENTS_CLI_COMMANDS_H_
#define DEPCACHE_CLIENTS_CLI_COMMANDS_H_

#include "clients/cli/arguments.h"

namespace depcache::cli {

// items.cc
Command Get, Set, Delete, Touch, Increment, Depend, Tag;
// server.cc
Command Invalidate, ShowVersions, Query, Flush, Stats, Health;
// members.cc
Command Members;
// why.cc
Command Why;
// graph.cc
Command Graph;
// keys.cc
Command Keys;
// watch.cc
Command Watch;
// top.cc
Command Top;
inline constexpr int32_t kLongestTopList = 100;
// ui/ui.cc
Command Ui;

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_COMMANDS_H_
