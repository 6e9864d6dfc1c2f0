#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <string>
#include <utility>
#include <vector>

#include "service/base/log.h"
#include "service/base/resources.h"
#include "service/config/config.h"
#include "service/daemon.h"
#include "storage/base/text.h"

namespace depcache::service {
namespace {

constexpr int kExitUsage = 2;

int Main(const std::vector<std::string>& arguments) {
  using storage::Severity;
  DeferReloads();
  absl::StatusOr<Config> config =
      LoadConfig(arguments, std::getenv, FindResources());
  if (!config.ok()) {
    Log(Severity::kError, storage::FromAbsl(config.status().message()));
    return kExitUsage;
  }
  if (!config->message.empty()) {
    std::fputs(config->message.c_str(), stdout);
    return EXIT_SUCCESS;
  }
  ConfigureLog(config->log);
  for (const std::string& warning : UnknownVariableWarnings(environ))
    Log(Severity::kWarning, warning);
  if (const absl::Status status = RunDaemon(*std::move(config)); !status.ok()) {
    Log(Severity::kError, storage::FromAbsl(status.message()));
    return EXIT_FAILURE;
  }
  Log(Severity::kInfo, "stopped");
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace depcache::service

int main(int argc, char** argv) {
  return depcache::service::Main({argv + 1, argv + argc});
}
