// depcache, the command-line client.

#include <cstdlib>
#include <iostream>
#include <string>
#include <variant>

#include "absl/strings/ascii.h"
#include "clients/cli/advice.h"
#include "clients/cli/arguments.h"
#include "clients/cli/commands.h"
#include "clients/cli/output.h"
#include "common/text_file.h"
#include "grpc/support/log.h"

namespace depcache::cli {
namespace {

absl::StatusOr<std::string> ReadToken(const Arguments& args) {
  if (!args.token_file) {
    const char* const token = std::getenv("DEPCACHE_TOKEN");
    return std::string(absl::StripAsciiWhitespace(token ? token : ""));
  }
  absl::StatusOr<std::string> token = common::ReadTextFile(*args.token_file);
  if (token.ok()) absl::StripAsciiWhitespace(&*token);
  if (token.ok() && !token->empty() &&
      token->find_first_of(" \t\n") == std::string::npos) {
    return token;
  }
  return absl::InvalidArgumentError(
      "token file " + Quote(*args.token_file) + ": " +
      (token.ok() ? "it must hold one token and nothing else"
                  : std::string(token.status().message())));
}

Outcome Run(const Arguments& args) {
  const absl::StatusOr<std::string> token = ReadToken(args);
  if (!token.ok()) return token.status();
  ClientOptions options{.address = args.server,
                        .timeout = args.timeout,
                        .token = *token,
                        .batching = false,
                        // It could only repeat that an invalidation failed.
                        .on_warning = [](std::string_view) {}};
  if (args.command == Watch) options.on_warning = Complain;
  if (args.tls) options.tls = args.tls_options;
  const auto client = Client::Create(options);
  if (!client.ok()) return client.status();
  return args.command(**client, args);
}

Exit Main(int argc, char** argv) {
  const std::variant<Arguments, Exit> parsed = ParseArguments(argc, argv);
  if (const Exit* exit = std::get_if<Exit>(&parsed)) return *exit;
  const auto& args = std::get<Arguments>(parsed);
  // gRPC's log would repeat, less clearly, the error printed below.
  if (std::getenv("GRPC_VERBOSITY") == nullptr) {
    gpr_set_log_function([](gpr_log_func_args* /*entry*/) {});
  }
  const Outcome outcome = Run(args);
  if (!outcome.ok()) {
    Complain(Advise(args, outcome.status()));
    return Exit::kError;
  }
  if (!std::cout.flush()) {
    Complain("cannot write to standard output");
    return Exit::kError;
  }
  return *outcome;
}

}  // namespace
}  // namespace depcache::cli

int main(int argc, char** argv) {
  return static_cast<int>(depcache::cli::Main(argc, argv));
}
