#include "clients/cli/arguments.h"

#include <algorithm>
#include <cstdlib>
#include <iostream>
#include <type_traits>

#include "CLI/CLI.hpp"
#include "absl/strings/numbers.h"
#include "clients/cli/commands.h"
#include "clients/cli/output.h"
#include "common/units.h"

namespace depcache::cli {
namespace {

// CLI11 reads "[a,b]" as a list, drops "", and loses "--" within a subcommand.
// Such a word gets past it behind this mark.
constexpr char kLiteral = '\x01';

// In reverse, as CLI11 takes them.
std::vector<std::string> MarkLiterals(int argc, char** argv) {
  std::vector<std::string> words;
  bool options_ended = false;
  for (int i = 1; i < argc; ++i) {
    const std::string word = argv[i];
    if (word == "--" && !options_ended) {
      options_ended = true;
    } else if (options_ended || word.empty() || word == "++" ||
               word[0] == '[' || word[0] == kLiteral) {
      words.push_back(kLiteral + word);
    } else {
      words.push_back(word);
    }
  }
  std::ranges::reverse(words);
  return words;
}

// Adds an option or a positional that stores each of its words in `target`.
template <typename T>
CLI::Option* Bind(CLI::App& app, const std::string& name, T& target,
                  const char* type, const char* help) {
  const auto store = [&target, name](const CLI::results_t& words) {
    for (std::string word : words) {
      if (word.starts_with(kLiteral)) word.erase(0, 1);
      if constexpr (std::is_same_v<T, Duration>) {
        const auto duration = common::ParseDuration(word);
        if (!duration) {
          throw CLI::ValidationError(
              name,
              Quote(word) + " is not a duration, such as 30, 250ms or 1h30m");
        }
        target = *duration;
      } else if constexpr (std::is_integral_v<T>) {
        if (!absl::SimpleAtoi(word, &target)) {
          throw CLI::ValidationError(
              name, Quote(word) + " is not an integer within range");
        }
      } else if constexpr (std::is_same_v<T, std::vector<std::string>>) {
        target.push_back(word);
      } else {
        target = word;
      }
    }
    return true;
  };
  CLI::Option* const option =
      app.add_option(name, CLI::callback_t(store), help)->type_name(type);
  if constexpr (std::is_same_v<T, std::vector<std::string>>) {
    option->take_all();
    if (option->get_positional()) option->expected(1, -1)->allow_extra_args();
  }
  return option;
}

void BindCount(CLI::App& app, const std::string& name, int32_t& target,
               int32_t most, const char* help) {
  Bind(app, name, target, "N", help)
      ->check(CLI::Range(1, most).description(""));
}

CLI::App& AddCommand(CLI::App& app, Arguments& args, const char* name,
                     Command* command, const char* help) {
  return *app.add_subcommand(name, help)->callback([&args, command] {
    args.command = command;
  });
}

CLI::App& AddKeyCommand(CLI::App& app, Arguments& args, const char* name,
                        Command* command, const char* help) {
  CLI::App& added = AddCommand(app, args, name, command, help);
  Bind(added, "KEY", args.key, "", "The key")->required();
  return added;
}

void AddGlobalOptions(CLI::App& app, Arguments& args) {
  Bind(app, "-s,--server", args.server, "ADDRESS,...",
       "HOST:PORT or unix:PATH. Default: $DEPCACHE_SERVER, or 127.0.0.1:50051");
  Bind(app, "--timeout", args.timeout, "DURATION",
       "For each call. Default: 5s");
  app.add_flag("--tls", args.tls, "Use TLS; any --tls-* option implies it");
  TlsOptions& tls = args.tls_options;
  Bind(app, "--tls-ca", tls.ca_file, "FILE",
       "Authorities to trust, in place of the system's");
  Bind(app, "--tls-cert", tls.cert_file, "FILE", "Client certificate");
  Bind(app, "--tls-key", tls.key_file, "FILE", "Its private key");
  Bind(app, "--tls-server-name", tls.server_name, "NAME",
       "Name to expect in the server's certificate");
  Bind(app, "--token-file", args.token_file, "FILE",
       "Holds a bearer token. Default: the token in $DEPCACHE_TOKEN");
  app.add_flag("--json", args.json, "Print one line of JSON");
  app.set_version_flag("--version", "depcache " DEPCACHE_VERSION);
}

void AddItemCommands(CLI::App& app, Arguments& args) {
  auto& get = AddKeyCommand(app, args, "get", Get, "Print a value");
  Bind(get, "--max-staleness", args.max_staleness, "DURATION",
       "Accept a softly invalidated value this old");
  Bind(get, "--source-age", args.source_age, "DURATION",
       "Date a miss's fill token this much earlier");

  auto& set = AddKeyCommand(app, args, "set", Set, "Store a value");
  auto* value = Bind(set, "VALUE", args.value, "", "Default: standard input");
  Bind(set, "-f,--file", args.file, "FILE", "Read the value from a file")
      ->excludes(value);
  Bind(set, "--ttl", args.ttl, "DURATION", "Default: no expiry");
  Bind(set, "-t,--tag", args.tags, "TAG", "Repeatable");
  Bind(set, "-d,--depends-on", args.depends_on, "KEY", "Repeatable");
  auto* add = set.add_flag("--add", args.add, "Only if the key is not live");
  set.add_flag("--replace", args.replace, "Only if it is live")->excludes(add);
  Bind(set, "--if-version", args.if_version, "N", "Only if at this version");
  Bind(set, "--fill-token", args.fill_token, "TEXT",
       "From the miss, as get --json prints it");

  AddKeyCommand(app, args, "delete", Delete,
                "Remove a key and what depends on it");
  auto& touch = AddKeyCommand(app, args, "touch", Touch, "Replace a key's TTL");
  Bind(touch, "TTL", args.ttl, "", "Such as 5m; 0 for no expiry")->required();
  auto& incr = AddKeyCommand(app, args, "incr", Increment, "Add to a number");
  Bind(incr, "DELTA", args.delta, "", "May be negative. Default: 1");
  auto& depend =
      AddKeyCommand(app, args, "depend", Depend, "Make a key depend on others");
  Bind(depend, "DEPENDENCY", args.depends_on, "", "Live keys")->required();
  auto& tag = AddKeyCommand(app, args, "tag", Tag, "Add tags to a key");
  Bind(tag, "TAG", args.tags, "", "The tags")->required();
}

void AddNames(CLI::App& command, Arguments& args) {
  Bind(command, "-t,--tag", args.tags, "TAG", "Repeatable");
  Bind(command, "-n,--namespace", args.namespaces, "PREFIX", "Repeatable");
}

void AddServerCommands(CLI::App& app, Arguments& args) {
  auto& invalidate = AddCommand(app, args, "invalidate", Invalidate,
                                "Kill the items of tags or namespaces");
  AddNames(invalidate, args);
  Bind(invalidate, "--grace", args.grace, "DURATION",
       "Let readers who accept stale values have them this long");
  auto& versions = AddCommand(app, args, "versions", ShowVersions,
                              "Print the versions of tags or namespaces");
  AddNames(versions, args);
  Bind(versions, "--max-staleness", args.max_staleness, "DURATION",
       "Hide soft invalidations this recent");
  auto& query = AddCommand(app, args, "query", Query,
                           "List a row or column of two-part keys");
  Bind(query, "PATTERN", args.key, "", "'first.*' or '*.second'")->required();
  AddCommand(app, args, "flush", Flush, "Kill everything");
  AddCommand(app, args, "stats", Stats, "Print the server's counters");
  AddCommand(app, args, "members", Members, "List the cluster's members");
  AddCommand(app, args, "health", Health, "Exit with 0 if the server serves");
  AddKeyCommand(app, args, "why", Why,
                "Explain a key's state, down to the root cause");
  auto& graph = AddKeyCommand(app, args, "graph", Graph,
                              "Draw a key's dependencies and dependents");
  Bind(graph, "--depth", args.depth, "N", "Default: 10");
  Bind(graph, "--max-edges", args.max_edges, "N",
       "In each direction. Default: 1000");
  graph.add_flag("--dot", args.dot, "For Graphviz")
      ->excludes(app.get_option("--json"));
}

void AddOperatorCommands(CLI::App& app, Arguments& args) {
  auto& keys = AddCommand(app, args, "keys", Keys, "List the live keys");
  Bind(keys, "-p,--prefix", args.prefix, "TEXT", "Only those that start so");
  Bind(keys, "-t,--tag", args.tag, "TAG", "Only those that have this tag");
  keys.add_flag("-l,--details", args.details, "With size and time left");
  BindCount(keys, "--limit", args.limit, INT32_MAX, "Stop after this many");

  auto& watch =
      AddCommand(app, args, "watch", Watch, "Print invalidations as they come");
  Bind(watch, "-p,--prefix", args.prefix, "TEXT",
       "Only names that start so, namespaces that enclose it, and flushes");
  BindCount(watch, "--limit", args.limit, INT32_MAX, "Stop after this many");

  auto& top = AddCommand(app, args, "top", Top,
                         "Show the hottest and largest keys, and busiest tags");
  BindCount(top, "--limit", args.limit, kLongestTopList,
            "In each list. Default: what fits the terminal, or 10");
  top.add_flag("--once", args.once, "Print one report, as when piped");
  Bind(top, "--sample-time", args.sample_time, "DURATION",
       "For one report. Default: 3s");

  auto& ui = AddCommand(app, args, "ui", Ui,
                        "Serve a read-only page about the cache on loopback");
  BindCount(ui, "--port", args.port, UINT16_MAX, "Default: any free one");
}

Exit PrintHelp(CLI::App& app, const std::optional<std::string>& command) {
  // Or it would describe the help command, which is the one that was parsed.
  app.clear();
  try {
    std::cout << (command ? app.get_subcommand(*command)->help(app.get_name())
                          : app.help());
  } catch (const CLI::OptionNotFound&) {
    return UsageError("there is no command " + Show(*command));
  }
  return Exit::kOk;
}

}  // namespace

std::variant<Arguments, Exit> ParseArguments(int argc, char** argv) {
  Arguments args;
  if (const char* server = std::getenv("DEPCACHE_SERVER"); server && *server) {
    args.server = server;
  }
  CLI::App app("Talks to a depcache server.", "depcache");
  app.require_subcommand(0, 1)->fallthrough();
  app.footer(
      "Put -- before a key or value that starts with a dash.\n"
      "Exit codes: 0 success, 1 miss or refusal, 2 usage, 3 error.");
  AddGlobalOptions(app, args);
  AddItemCommands(app, args);
  AddServerCommands(app, args);
  AddOperatorCommands(app, args);
  std::optional<std::string> topic;
  CLI::App& help = *app.add_subcommand("help", "Explain a command");
  Bind(help, "COMMAND", topic, "", "Default: list them all");
  try {
    app.parse(MarkLiterals(argc, argv));
  } catch (const CLI::Success& request) {
    app.exit(request);
    return Exit::kOk;
  } catch (const CLI::ParseError& error) {
    std::string text = error.what();
    if (app.get_subcommands().empty() && !app.remaining().empty()) {
      text = "there is no command or option " + app.remaining().front();
    }
    std::erase(text, kLiteral);
    return UsageError(text);
  }
  if (help.parsed()) return PrintHelp(app, topic);
  if (args.command == nullptr) {
    std::cerr << app.help();
    return Exit::kUsage;
  }
  // By presence, so that an empty file name cannot turn TLS off.
  for (const char* name :
       {"--tls-ca", "--tls-cert", "--tls-key", "--tls-server-name"}) {
    args.tls |= app.count(name) > 0;
  }
  return args;
}

}  // namespace depcache::cli
