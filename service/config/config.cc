#include "service/config/config.h"

#include <memory>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "service/config/settings.h"
#include "service/config/sizing.h"
#include "service/config/sources.h"
#include "storage/base/text.h"

namespace depcache::service {
namespace {

absl::Status Apply(const Setting& setting, const Value& value, Config& config) {
  const std::string text(absl::StripAsciiWhitespace(value.text));
  const absl::Status status = setting.apply(text, config);
  if (status.ok()) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      value.origin, " is ", storage::Quote(text), ": ", status.message()));
}

absl::Status CheckTogether(const Config& config) {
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
  return absl::OkStatus();
}

absl::Status SettleSizes(const Values& given, const Resources& resources,
                         Config& config) {
  using storage::Severity;
  if (config.server.threads == kAutomatic)
    config.server.threads = AutomaticThreads(resources);
  Sizes sizes{
      .memory = {config.cache.memory_bytes, given.contains("memory")},
      .transport = {config.transport_bytes, given.contains("transport-memory")},
      .max_value = {config.cache.max_value_bytes,
                    given.contains("max-value-size")},
      .threads = config.server.threads,
      .cluster = config.cluster.enabled(),
      .connections =
          config.memcached.enabled() ? config.memcached.max_connections : 0,
      .connections_given = given.contains("memcached-max-connections")};
  if (resources.memory_limit) {
    if (auto note = FitDefaults(*resources.memory_limit, sizes))
      config.remarks.emplace_back(Severity::kInfo, *std::move(note));
  }
  DEPCACHE_RETURN_IF_ERROR(CheckTransport(sizes));
  if (auto warning = OversizeWarning(sizes, resources))
    config.remarks.emplace_back(Severity::kWarning, *std::move(warning));

  config.cache.memory_bytes = sizes.memory.bytes;
  config.cache.max_value_bytes = sizes.max_value.bytes;
  config.transport_bytes = sizes.transport.bytes;
  if (config.memcached.enabled())
    config.memcached.max_connections = sizes.connections;
  const TransportShares shares(sizes.transport.bytes);
  config.server.buffers = config.memcached.buffers =
      std::make_shared<BufferPool>(shares.responses);
  config.server.max_request_bytes = shares.message;
  config.server.max_calls = shares.calls;
  config.cluster.max_forwarded_bytes = shares.forwarded;
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Config> LoadConfig(absl::Span<const std::string> arguments,
                                  const Environment& environment,
                                  const Resources& resources) {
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
    if (const auto given = values.find(setting.name); given != values.end()) {
      DEPCACHE_RETURN_IF_ERROR(Apply(setting, given->second, config));
    } else if (*setting.default_text != '\0') {
      DEPCACHE_RETURN_IF_ERROR(
          Apply(setting, {setting.default_text, setting.name}, config));
    }
  }
  DEPCACHE_RETURN_IF_ERROR(CheckTogether(config));
  DEPCACHE_RETURN_IF_ERROR(SettleSizes(values, resources, config));
  if (auto warning = ExposureWarning(config.server.listen, config.security))
    config.remarks.emplace_back(storage::Severity::kWarning,
                                *std::move(warning));
  return config;
}

}  // namespace depcache::service
