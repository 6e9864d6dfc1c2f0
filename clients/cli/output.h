#ifndef DEPCACHE_CLIENTS_CLI_OUTPUT_H_
#define DEPCACHE_CLIENTS_CLI_OUTPUT_H_

#include <string>
#include <string_view>

#include "clients/cli/arguments.h"
#include "clients/cpp/src/text.h"
#include "nlohmann/json.hpp"

namespace depcache::cli {

using internal::Quote;

// A key or a tag as it is, or quoted if it has spaces or needs escapes.
std::string Show(std::string_view name);

void PrintLine(std::string_view line);

// These write one line to stderr.
void Complain(std::string_view message);
Exit UsageError(std::string_view message);

// Objects keep their members in the order in which they were added.
using Json = nlohmann::ordered_json;

// Bytes that are not UTF-8 go in base64, under `name` + "_base64".
void AddBytes(Json& object, const std::string& name, const std::string& bytes);

// As one line that cannot steer a terminal.
std::string Format(const Json& json);
void PrintJson(const Json& json);

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_OUTPUT_H_
