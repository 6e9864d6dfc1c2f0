#ifndef DEPCACHE_CLIENTS_CLI_ARGUMENTS_H_
#define DEPCACHE_CLIENTS_CLI_ARGUMENTS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "absl/status/statusor.h"
#include "depcache/client.h"

namespace depcache::cli {

enum class Exit { kOk = 0, kMiss = 1, kUsage = 2, kError = 3 };

struct Arguments;
using Outcome = absl::StatusOr<Exit>;
using Command = Outcome(Client& client, const Arguments& arguments);

// The command line. Each command reads the fields that it has options for.
struct Arguments {
  Command* command = nullptr;

  std::string server = ClientOptions().address;
  Duration timeout = std::chrono::seconds(5);
  bool tls = false;
  TlsOptions tls_options;
  std::optional<std::string> token_file;
  bool json = false;

  std::string key;
  std::optional<std::string> value;
  std::optional<std::string> file;
  std::vector<std::string> tags;
  std::vector<std::string> namespaces;
  std::vector<std::string> depends_on;
  std::string fill_token;
  std::string prefix;
  std::optional<std::string> tag;
  Duration ttl{};
  Duration grace{};
  Duration max_staleness{};
  Duration source_age{};
  Duration sample_time = std::chrono::seconds(3);
  int64_t if_version = 0;
  int64_t delta = 1;
  int32_t depth = 10;
  int32_t max_edges = 1000;
  // 0: none was given.
  int32_t limit = 0;
  int32_t port = 0;
  bool add = false;
  bool replace = false;
  bool dot = false;
  bool details = false;
  bool once = false;
};

// Gives an Exit after printing help, the version or a usage error.
std::variant<Arguments, Exit> ParseArguments(int argc, char** argv);

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_ARGUMENTS_H_
