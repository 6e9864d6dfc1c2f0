#include <regex>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "service/config/settings.h"
#include "service/config/sources.h"
#include "storage/base/text.h"

namespace depcache::service {
namespace {

// `name` is without DEPCACHE_.
bool BelongsToOthers(const std::string& name, absl::string_view value) {
  static const std::regex others(
      // The CLI, the clients and the image.
      "SERVER|TOKEN|ADDRESS|PREFIX|OPTIONS|HEALTHCHECK_FLAGS|"
      // The tests.
      "CLI|FUZZ_TARGET|KILLS|OVERLOAD_FULL|RELEASED|REWRITE_STORED_DIRECTORY|"
      "ROUNDS|SEED|SOAK_.*|"
      // Kubernetes, for a service such as depcache or depcache-metrics.
      "(.*_)?(SERVICE_(HOST|PORT.*)|PORT_[0-9]+_(TCP|UDP|SCTP).*)");
  // Kubernetes sets DEPCACHE_PORT to a URL. A number there is a mistake.
  return std::regex_match(name, others) ||
         (name.ends_with("PORT") && absl::StrContains(value, "://"));
}

}  // namespace

Values ReadEnvironment(const Environment& environment) {
  Values values;
  for (const Setting& setting : Settings()) {
    const std::string variable = VariableName(setting);
    const char* text = environment(variable.c_str());
    if (text != nullptr && !absl::StripAsciiWhitespace(text).empty()) {
      values[setting.name] = {text, variable};
    }
  }
  return values;
}

std::vector<std::string> UnknownVariableWarnings(const char* const* variables) {
  std::vector<std::string> warnings;
  for (; *variables != nullptr; ++variables) {
    const std::pair<std::string, absl::string_view> parts =
        absl::StrSplit(*variables, absl::MaxSplits('=', 1));
    const auto& [variable, value] = parts;
    if (!variable.starts_with(kVariablePrefix) || value.empty()) continue;
    const std::string name = variable.substr(kVariablePrefix.size());
    const Setting* nearest = NearestSetting(name);
    if ((nearest != nullptr && VariableName(*nearest) == variable) ||
        BelongsToOthers(name, value))
      continue;
    warnings.push_back(absl::StrCat(
        "ignoring the unknown variable ", storage::Quote(variable),
        nearest != nullptr
            ? absl::StrCat("; did you mean ", VariableName(*nearest), "?")
            : "; see --help"));
  }
  return warnings;
}

}  // namespace depcache::service
