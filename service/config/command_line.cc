#include <algorithm>
#include <string>
#include <vector>

#include "CLI/App.hpp"
#include "CLI/Config.hpp"
#include "CLI/Formatter.hpp"
#include "absl/strings/str_cat.h"
#include "service/base/process.h"
#include "service/config/settings.h"
#include "service/config/sources.h"
#include "storage/base/text.h"

namespace depcache::service {
namespace {

constexpr const char* kHelpFooter =
    "Each option is also an environment variable (DEPCACHE_DATA_DIR) and a key "
    "of the\n"
    "file (data-dir = \"/var/lib/depcache\"). A flag wins over the "
    "environment, and\n"
    "the environment over the file. In a SIZE, k, m, g and KiB, MiB, GiB are "
    "powers\n"
    "of 1,024; KB, MB, GB are powers of 1,000. Under a cgroup's memory limit, "
    "the\n"
    "default sizes shrink to fit. SIGHUP reloads the TLS and token files.";

absl::Status UnknownArgument(const std::string& argument) {
  const std::string_view flag =
      std::string_view(argument).substr(0, argument.find('='));
  const Setting* nearest = NearestSetting(
      flag.substr(std::min(flag.find_first_not_of('-'), flag.size())));
  return absl::InvalidArgumentError(absl::StrCat(
      "unknown argument ", storage::Quote(argument),
      nearest != nullptr ? absl::StrCat("; did you mean --", nearest->name, "?")
                         : "; see --help"));
}

std::vector<std::string> WithSwitchValues(absl::Span<const std::string> given) {
  std::vector<std::string> arguments(given.begin(), given.end());
  for (size_t i = 0; i < given.size(); ++i) {
    const bool alone = i + 1 == given.size() || given[i + 1].starts_with('-');
    const Setting* setting = alone && given[i].starts_with("--")
                                 ? FindSetting(given[i].substr(2))
                                 : nullptr;
    if (setting != nullptr &&
        std::string_view(setting->placeholder).starts_with(kSwitch))
      arguments[i] += "=on";
  }
  return arguments;
}

}  // namespace

absl::StatusOr<CommandLine> ReadCommandLine(
    absl::Span<const std::string> arguments) {
  CommandLine result;
  CLI::App app("A cache server that knows what its entries depend on.",
               "depcached");
  app.footer(kHelpFooter)->allow_extras();
  app.get_formatter()->column_width(34);
  app.set_version_flag("--version",
                       absl::StrCat("depcached ", ServerVersion()));
  for (const Setting& setting : Settings()) {
    const std::string flag = absl::StrCat("--", setting.name);
    const auto keep = [&result, &setting, flag](const std::string& text) {
      result.values[setting.name] = {text, flag};
    };
    app.add_option_function<std::string>(flag, keep, setting.help)
        ->type_name(setting.placeholder)
        ->default_str(setting.default_text)
        ->take_last();
  }
  try {
    // CLI11 takes them last first.
    std::vector<std::string> reversed = WithSwitchValues(arguments);
    std::reverse(reversed.begin(), reversed.end());
    app.parse(reversed);
  } catch (const CLI::CallForHelp&) {
    return CommandLine{{}, app.help()};
  } catch (const CLI::CallForVersion& version) {
    return CommandLine{{}, absl::StrCat(version.what(), "\n")};
  } catch (const CLI::ParseError& error) {
    return absl::InvalidArgumentError(
        absl::StrCat(error.what(), "; see --help"));
  }
  if (app.remaining_size() > 0) return UnknownArgument(app.remaining().front());
  return result;
}

}  // namespace depcache::service
