// depcache-history: records concurrent calls to running servers and checks
// them.

#include <getopt.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <iostream>

#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "tests/history/checker.h"
#include "tests/history/workload.h"

namespace depcache::history {
namespace {

constexpr const char* kUsage =
    R"(Usage: depcache-history --grpc HOST:PORT,... [OPTION...]

Makes concurrent calls, then checks them against depcache's guarantees. SIGTERM
or SIGINT ends the calls early. Exits with 1 for a violation, 2 for bad usage,
and 3 if no read hit, which proves nothing.

  --memcached HOST:PORT,...  use these memcached ports too
  --seconds N                how long to make calls (10)
  --seed S                   of the clients' choices (1)
  --clients N                besides those that run directed races (6)
  --timeout-ms N             after which a call's outcome is unknown (2000)
  --evicting                 write large values, and excuse a miss if Inspect
                             says that the key was evicted; give the server
                             about 256KiB
  --lossy                    excuse every miss
  --across-slots             for a cluster: make graphs that span its members
  --near DIRECTORY           also check what near readers in other processes
                             saw; see tests/history/near_reads.h
)";

std::atomic<bool> stop_requested = false;

struct Arguments {
  Workload workload;
  Excuses excuses;
  int seconds = 10;
};

bool ParseAddresses(const char* text, std::vector<std::string>& addresses) {
  for (const absl::string_view address : absl::StrSplit(text, ',')) {
    const size_t colon = address.rfind(':');
    int port = 0;
    if (colon == absl::string_view::npos || colon == 0 ||
        !absl::SimpleAtoi(address.substr(colon + 1), &port) || port < 1 ||
        port > 65535) {
      return false;
    }
    addresses.emplace_back(address);
  }
  return true;
}

bool ParsePositive(const char* text, int& number) {
  return absl::SimpleAtoi(text, &number) && number > 0;
}

bool ParseOption(int letter, const char* text, Arguments& arguments) {
  ClientOptions& client = arguments.workload.client;
  switch (letter) {
    case 'g':
      return ParseAddresses(text, client.grpc);
    case 'm':
      return ParseAddresses(text, client.memcached);
    case 'n':
      return ParsePositive(text, arguments.seconds);
    case 's':
      return absl::SimpleAtoi(text, &arguments.workload.seed);
    case 'c':
      return ParsePositive(text, arguments.workload.clients);
    case 't': {
      int milliseconds = 0;
      if (!ParsePositive(text, milliseconds)) return false;
      client.timeout = Timeout(milliseconds);
      return true;
    }
    case 'e':
      client.evicting = arguments.excuses.evicting = true;
      return true;
    case 'a':
      client.across_slots = arguments.excuses.remote_edges = true;
      return true;
    case 'r':
      arguments.workload.near_directory = text;
      return access(text, W_OK) == 0;
    case 'l':
      arguments.excuses.lossy = true;
      return true;
    default:
      return false;
  }
}

int Main(int argc, char** argv) {
  static constexpr std::array<option, 12> kOptions = {{
      {"grpc", required_argument, nullptr, 'g'},
      {"memcached", required_argument, nullptr, 'm'},
      {"seconds", required_argument, nullptr, 'n'},
      {"seed", required_argument, nullptr, 's'},
      {"clients", required_argument, nullptr, 'c'},
      {"timeout-ms", required_argument, nullptr, 't'},
      {"evicting", no_argument, nullptr, 'e'},
      {"lossy", no_argument, nullptr, 'l'},
      {"across-slots", no_argument, nullptr, 'a'},
      {"near", required_argument, nullptr, 'r'},
      {"help", no_argument, nullptr, 'h'},
      {},
  }};
  Arguments arguments;
  int index = 0;
  for (int letter = 0;
       (letter = getopt_long(argc, argv, "", kOptions.data(), &index)) != -1;) {
    if (letter == 'h') {
      std::cout << kUsage;
      return 0;
    }
    if (ParseOption(letter, optarg, arguments)) continue;
    if (letter != '?')
      std::cerr << "bad value for --"
                << kOptions[static_cast<size_t>(index)].name << "\n";
    std::cerr << kUsage;
    return 2;
  }
  if (optind != argc || arguments.workload.client.grpc.empty()) {
    std::cerr << (optind != argc ? "only options are taken\n"
                                 : "--grpc is required\n")
              << kUsage;
    return 2;
  }

  for (const int signal : {SIGTERM, SIGINT})
    std::signal(signal, [](int) { stop_requested = true; });
  const auto deadline = std::chrono::steady_clock::now() +
                        std::chrono::seconds(arguments.seconds);
  arguments.workload.done = [deadline](int64_t) {
    return stop_requested || std::chrono::steady_clock::now() >= deadline;
  };
  std::cout << "seed=" << arguments.workload.seed << "\n" << std::flush;
  const Verdict verdict =
      CheckHistory(Record(arguments.workload), arguments.excuses);
  std::cout << verdict.ToString();
  if (!verdict.violations.empty()) return 1;
  if (verdict.hits != 0) return 0;
  std::cerr << "no read hit, so nothing was proved\n";
  return 3;
}

}  // namespace
}  // namespace depcache::history

int main(int argc, char** argv) { return depcache::history::Main(argc, argv); }
