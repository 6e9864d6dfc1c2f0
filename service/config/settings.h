#ifndef DEPCACHE_SERVICE_CONFIG_SETTINGS_H_
#define DEPCACHE_SERVICE_CONFIG_SETTINGS_H_

#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "service/config/config.h"

namespace depcache::service {

// One row makes a flag, an environment variable, a key of the file and a line
// of --help.
struct Setting {
  // The flag without its dashes.
  const char* name;
  const char* placeholder;
  // If empty, the setting is applied only when it is given.
  const char* default_text;
  const char* help;
  // Gets trimmed text. An error says what was expected.
  absl::Status (*apply)(const std::string& text, Config& config);
};

// Names the file that holds the others, and has no `apply`.
inline constexpr const char* kConfigSetting = "config";
// The placeholder of a setting whose flag alone means "on".
inline constexpr const char* kSwitch = "on|off";

// Begins the name of each setting's variable.
inline constexpr std::string_view kVariablePrefix = "DEPCACHE_";
// What --threads auto is read as, until the resources are known.
inline constexpr int kAutomatic = 0;

absl::Span<const Setting> Settings();

// "DEPCACHE_DATA_DIR" for "data-dir".
std::string VariableName(const Setting& setting);

// These two ignore letter case and take '_' for '-'. Null if there is none.
const Setting* FindSetting(std::string_view name);
// The setting that a misspelt `name` probably means.
const Setting* NearestSetting(std::string_view name);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_CONFIG_SETTINGS_H_
