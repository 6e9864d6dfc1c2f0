#include <optional>
#include <string>

#include "absl/strings/str_cat.h"
#include "common/text_file.h"
#include "service/config/settings.h"
#include "service/config/sources.h"
#include "storage/base/text.h"
#include "toml++/toml.h"

namespace depcache::service {
namespace {

std::string Place(const std::string& path, const toml::source_region& region) {
  return absl::StrCat(storage::Quote(path), " line ", region.begin.line, ": ");
}

std::optional<std::string> TextOf(const toml::node& node) {
  if (const auto* text = node.as_string()) return text->get();
  if (const auto* number = node.as_integer())
    return absl::StrCat(number->get());
  if (const auto* flag = node.as_boolean())
    return flag->get() ? "true" : "false";
  return std::nullopt;
}

std::string UnknownSetting(std::string_view name, const toml::node& node) {
  const std::string unknown =
      absl::StrCat("unknown setting ", storage::Quote(name));
  if (node.is_table())
    return absl::StrCat(unknown, "; the file has no sections");
  const Setting* nearest = NearestSetting(name);
  if (nearest == nullptr) return absl::StrCat(unknown, "; see --help");
  return absl::StrCat(unknown, "; did you mean \"", nearest->name, "\"?");
}

absl::StatusOr<Values> ReadTable(const std::string& path,
                                 const toml::table& table) {
  Values values;
  for (const auto& [key, node] : table) {
    const std::string place = Place(path, key.source());
    const Setting* setting = FindSetting(key.str());
    if (setting == nullptr) {
      return absl::InvalidArgumentError(place +
                                        UnknownSetting(key.str(), node));
    }
    const std::string origin = place + setting->name;
    if (setting->apply == nullptr) {
      return absl::InvalidArgumentError(origin + " cannot be set in a file");
    }
    const std::optional<std::string> text = TextOf(node);
    if (!text) {
      return absl::InvalidArgumentError(
          origin + " must be text in quotes or a whole number");
    }
    if (!values.try_emplace(setting->name, Value{*text, origin}).second) {
      return absl::InvalidArgumentError(origin + " is set twice");
    }
  }
  return values;
}

}  // namespace

absl::StatusOr<Values> ReadConfigFile(const std::string& path) {
  const absl::StatusOr<std::string> text = common::ReadTextFile(path);
  if (!text.ok()) {
    return absl::InvalidArgumentError(
        absl::StrCat("cannot read the config file ", storage::Quote(path), ": ",
                     text.status().message()));
  }
  try {
    return ReadTable(path, toml::parse(*text));
  } catch (const toml::parse_error& error) {
    return absl::InvalidArgumentError(absl::StrCat(
        Place(path, error.source()), storage::ToAbsl(error.description()),
        " (a setting looks like this, with the quotes: memory = \"512m\")"));
  }
}

}  // namespace depcache::service
