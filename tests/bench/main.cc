// depcache-bench: measures a server and checks its answers.

#include <cstdio>
#include <cstdlib>
#include <optional>
#include <string>

#include "CLI/App.hpp"
#include "CLI/Config.hpp"
#include "CLI/Formatter.hpp"
#include "absl/strings/ascii.h"
#include "common/units.h"
#include "tests/bench/commands.h"
#include "tests/bench/target.h"

namespace depcache::bench {
namespace {

constexpr int kExitUsage = 2;
constexpr int64_t kMostItems = 1'000'000'000;

// Leaves text that is no size for the range check to refuse.
std::string SizeInBytes(const std::string& text) {
  const std::optional<uint64_t> bytes = common::ParseSize(text);
  return bytes ? std::to_string(*bytes) : text;
}

template <typename T>
CLI::Option* AddNumber(CLI::App& command, const std::string& flag, T& value,
                       int64_t least, int64_t most, const std::string& help) {
  return command.add_option(flag, value, help)
      ->capture_default_str()
      ->check(CLI::Range(least, most));
}

class CommandLine {
 public:
  CommandLine() {
    app_.require_subcommand(1)->fallthrough();
    CLI::Option* server = app_.add_option(
        "--server", server_.address,
        "HOST:PORT of a running server to measure, instead of starting one");
    app_.add_option("--memory", server_.memory, "For the server that it starts")
        ->capture_default_str()
        ->excludes(server);
    app_.add_option("--threads", server_.threads,
                    "For the server that it starts")
        ->capture_default_str()
        ->excludes(server);
    AddReplay();
    AddInvalidate();
    AddCascade();
    AddFanIn();
    AddRefusals();
    AddRestart();
  }

  int Run(int argc, char** argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
      return app_.exit(error) == 0 ? EXIT_SUCCESS : kExitUsage;
    }
    const absl::Status status = WithTarget(server_, benchmark_);
    if (status.ok()) return EXIT_SUCCESS;
    std::fprintf(
        stderr, "depcache-bench: %s\n",
        std::string(absl::StripTrailingAsciiWhitespace(status.message()))
            .c_str());
    return EXIT_FAILURE;
  }

 private:
  template <typename Options>
  CLI::App& AddCommand(const std::string& name, const std::string& help,
                       absl::Status (*run)(const Target&, const Options&),
                       const Options& options) {
    return *app_.add_subcommand(name, help)->callback([this, run, &options] {
      benchmark_ = [run, &options](const Target& target) {
        return run(target, options);
      };
    });
  }

  void AddReplay() {
    CLI::App& command = AddCommand(
        "replay", "Replay a trace as get-or-set, with tags and invalidations",
        Replay, replay_);
    command
        .add_option("TRACE", replay_.trace,
                    "One big-endian 32-bit key per access; raw or xz")
        ->required();
    AddNumber(command, "--keys-per-message", replay_.keys_per_message, 1, 4096,
              "Reads in one Pipeline message");
    AddNumber(command, "--in-flight", replay_.in_flight, 1, 1024,
              "Messages sent and not yet answered");
    AddNumber(command, "--value-size", replay_.value_bytes, 16, 1 << 20,
              "Bytes in a value, such as 100 or 4k")
        ->transform(SizeInBytes);
    AddNumber(command, "--tags", replay_.tags_per_item, 0, 256,
              "Tags on an item");
    AddNumber(command, "--invalidate-every", replay_.invalidate_every, 0,
              kMostItems, "Reads per tag invalidation; 0 for none");
  }

  void AddInvalidate() {
    CLI::App& command = AddCommand(
        "invalidate", "Invalidate a tag and a namespace of one and many items",
        Invalidate, invalidate_);
    AddNumber(command, "--items", invalidate_.items, 1, kMostItems,
              "Items in the large group");
    AddNumber(command, "--rounds", invalidate_.rounds, 1, 1000,
              "Samples of each figure");
  }

  void AddCascade() {
    CLI::App& command =
        AddCommand("cascade", "Delete the root of a chain and of a fan-out",
                   Cascade, cascade_);
    AddNumber(command, "--items", cascade_.items, 1, kMostItems,
              "Dependents in the largest graph");
  }

  void AddFanIn() {
    CLI::App& command = AddCommand(
        "fan-in", "Read an item that has many dependencies", FanIn, fan_in_);
    AddNumber(command, "--dependencies", fan_in_.dependencies, 1, 10'000,
              "Direct dependencies of the item");
    AddNumber(command, "--rounds", fan_in_.rounds, 1, 100'000,
              "Samples of each figure");
  }

  void AddRefusals() {
    CLI::App& command = AddCommand(
        "refusals", "Count the fills that unrelated writes get refused",
        Refusals, refusals_);
    AddNumber(command, "--writes-per-second", refusals_.writes_per_second, 1,
              1'000'000, "Writes to other names; as many fills start");
    AddNumber(command, "--fill-ms", refusals_.fill_ms, 0, 60'000,
              "Milliseconds from a miss to its Set");
    AddNumber(command, "--seconds", refusals_.seconds, 1, 3600,
              "How long to write");
  }

  void AddRestart() {
    CLI::App& command = AddCommand(
        "restart", "Time a clean stop and a warm start", Restart, restart_);
    AddNumber(command, "--items", restart_.items, 1, kMostItems,
              "Items to save and load");
  }

  CLI::App app_{"Measures a depcache server and checks its answers.",
                "depcache-bench"};
  ServerChoice server_;
  Benchmark benchmark_;
  ReplayOptions replay_;
  InvalidateOptions invalidate_;
  CascadeOptions cascade_;
  FanInOptions fan_in_;
  RefusalsOptions refusals_;
  RestartOptions restart_;
};

}  // namespace
}  // namespace depcache::bench

int main(int argc, char** argv) {
  return depcache::bench::CommandLine().Run(argc, argv);
}
