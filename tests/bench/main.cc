// depcache-bench: measures a server and checks its answers.

#include <cstdio>
#include <cstdlib>
#include <functional>
#include <optional>
#include <string>

#include "CLI/App.hpp"
#include "CLI/Config.hpp"
#include "CLI/Formatter.hpp"
#include "absl/strings/ascii.h"
#include "common/units.h"
#include "tests/bench/commands.h"
#include "tests/bench/measure/measurements.h"
#include "tests/bench/target.h"

namespace depcache::bench {
namespace {

constexpr int kExitUsage = 2;
constexpr int64_t kMostItems = 1'000'000'000;

using Measurement = std::function<Figures(const MeasureOptions&)>;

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
    AddMeasurements();
  }

  int Run(int argc, char** argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
      return app_.exit(error) == 0 ? EXIT_SUCCESS : kExitUsage;
    }
    const absl::Status status =
        measurement_ ? Measure() : WithTarget(server_, benchmark_);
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

  absl::Status Measure() {
    if (server_.address) {
      return absl::InvalidArgumentError(
          "this subcommand starts its own servers, so it cannot be used with "
          "--server");
    }
    if (app_.count("--memory") > 0) measure_.memory = server_.memory;
    if (app_.count("--threads") > 0) measure_.threads = server_.threads;
    const Figures figures = measurement_(measure_);
    if (figures.ok()) PrintFigures(*figures, json_);
    return figures.status();
  }

  CLI::App& AddMeasurement(const std::string& name, const std::string& help,
                           const Measurement& run,
                           const std::string& items_help) {
    CLI::App& command = *app_.add_subcommand(name, help)->callback([this, run] {
      measurement_ = run;
    });
    command.add_flag("--json", json_, "Print one JSON object for each figure");
    if (!items_help.empty()) {
      AddNumber(command, "--items", measure_.items, 1, kMostItems, items_help);
    }
    return command;
  }

  CLI::App& Timed(CLI::App& command) {
    AddNumber(command, "--sample-ms", measure_.sample_ms, 1, 60'000,
              "Milliseconds in one timed sample");
    return command;
  }

  void AddMeasurements() {
    AddMeasurement("footprint",
                   "Compare resident bytes per item with memcached and Redis",
                   Footprint, "Items to store");
    AddMeasurement(
        "churn", "Measure resident memory after writing ten times --memory",
        Churn, "Without --memory, the server gets 256 bytes for each");

    CLI::App& hit_ratio = AddMeasurement(
        "hit-ratio", "Compare hit ratios with exact LRU and memcached",
        HitRatio, "");
    hit_ratio
        .add_option("TRACE", measure_.trace,
                    "One big-endian 32-bit key per access; raw or xz")
        ->required();
    AddNumber(hit_ratio, "--capacity", measure_.capacities, 100, 100'000,
              "Items that the cache holds, such as 1000,4000; sets its memory")
        ->delimiter(',')
        ->allow_extra_args(false);

    CLI::App& disturb = Timed(AddMeasurement(
        "disturb", "Time readers during an invalidation, a cascade and growth",
        Disturb, "Items to kill or insert"));
    AddNumber(disturb, "--reads-per-second", measure_.reads_per_second, 1,
              100'000, "The readers' rate");
    AddNumber(disturb, "--writes-per-second", measure_.writes_per_second, 1,
              10'000'000, "The rate at which the table grows");

    Timed(AddMeasurement(
        "core", "Compare two threads with one on the storage library alone",
        [this](const MeasureOptions& options) {
          return ExecCore(options, json_);
        },
        "Items to store"));
    Timed(AddMeasurement("batching",
                         "Compare the C++ client's batching with unary calls",
                         Batching, "Items to store"));
    Timed(AddMeasurement("durable",
                         "Count durable invalidations from 1 and 64 callers",
                         Durable, "Distinct tags to invalidate"));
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
  Measurement measurement_;
  MeasureOptions measure_;
  bool json_ = false;
};

}  // namespace
}  // namespace depcache::bench

int main(int argc, char** argv) {
  return depcache::bench::CommandLine().Run(argc, argv);
}
