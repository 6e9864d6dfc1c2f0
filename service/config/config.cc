#include "service/config/config.h"

#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "service/config/settings.h"
#include "service/config/sources.h"
#include "storage/base/text.h"

namespace depcache::service {
namespace {

// An empty variable counts as unset. Unknown DEPCACHE_* names are no error:
// clients and container platforms set their own.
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

absl::Status Apply(const Setting& setting, const Value& value, Config& config) {
  const std::string text(absl::StripAsciiWhitespace(value.text));
  const absl::Status status = setting.apply(text, config);
  if (status.ok()) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      value.origin, " is ", storage::Quote(text), ": ", status.message()));
}

}  // namespace

absl::StatusOr<Config> LoadConfig(absl::Span<const std::string> arguments,
                                  const Environment& environment) {
  absl::StatusOr<CommandLine> command_line = ReadCommandLine(arguments);
  if (!command_line.ok()) return command_line.status();
  Config config;
  config.message = std::move(command_line->message);
  if (!config.message.empty()) return config;

  // merge() keeps what is there already, so the strongest source goes first.
  Values values = std::move(command_line->values);
  values.merge(ReadEnvironment(environment));
  if (const auto path = values.find(kConfigSetting); path != values.end()) {
    absl::StatusOr<Values> file = ReadConfigFile(
        std::string(absl::StripAsciiWhitespace(path->second.text)));
    if (!file.ok()) return file.status();
    values.merge(*file);
  }
  for (const Setting& setting : Settings()) {
    if (setting.apply == nullptr) continue;
    if (*setting.default_text == '\0' && !values.contains(setting.name))
      continue;
    const Value& value =
        values
            .try_emplace(setting.name,
                         Value{setting.default_text, setting.name})
            .first->second;
    if (absl::Status status = Apply(setting, value, config); !status.ok())
      return status;
  }
  DEPCACHE_RETURN_IF_ERROR(CheckComplete(config.security));
  if (const Address own =
          config.cluster.advertise.value_or(config.server.listen);
      config.cluster.enabled() &&
      (own.host == "0.0.0.0" || own.host == "::" || !own.socket_path.empty())) {
    return absl::InvalidArgumentError(
        absl::StrCat("the other members cannot reach this one at ",
                     own.host.empty() ? "a Unix socket" : own.host,
                     "; give its address with --advertise"));
  }
  if (config.memcached.enabled() && config.security.authenticates() &&
      !config.memcached.unauthenticated) {
    return absl::InvalidArgumentError(
        "--memcached-listen has no authentication, so it would bypass the "
        "tokens or client certificates; add --memcached-allow-unauthenticated "
        "to open it all the same");
  }
  return config;
}

}  // namespace depcache::service
