#ifndef DEPCACHE_SERVICE_CONFIG_SOURCES_H_
#define DEPCACHE_SERVICE_CONFIG_SOURCES_H_

// Where settings come from. Each source gives text, which the table of
// settings then reads in one way.

#include <map>
#include <string>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "service/config/config.h"

namespace depcache::service {

struct Value {
  std::string text;
  // For errors: "--memory", "DEPCACHE_MEMORY", or a key with its file and line.
  std::string origin;
};

// By Setting::name.
using Values = std::map<std::string, Value>;

struct CommandLine {
  Values values;
  // The answer to --help or --version.
  std::string message;
};

absl::StatusOr<CommandLine> ReadCommandLine(
    absl::Span<const std::string> arguments);

// An empty variable counts as unset.
Values ReadEnvironment(const Environment& environment);

absl::StatusOr<Values> ReadConfigFile(const std::string& path);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_CONFIG_SOURCES_H_
