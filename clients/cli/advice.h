#ifndef DEPCACHE_CLIENTS_CLI_ADVICE_H_
#define DEPCACHE_CLIENTS_CLI_ADVICE_H_

#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "clients/cli/arguments.h"

namespace depcache::cli {

// A failed call in plain words, with what to try.
std::string Advise(const Arguments& args, const absl::Status& status);

// Says on stderr if `name` has a * that looks like a wildcard. `kind` is "tag",
// "namespace" or "prefix".
void HintIfWildcard(const std::string& kind, std::string_view name);

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_ADVICE_H_
