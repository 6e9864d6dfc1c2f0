#ifndef DEPCACHE_CLIENTS_CLI_OUTPUT_H_
#define DEPCACHE_CLIENTS_CLI_OUTPUT_H_

#include <concepts>
#include <string>
#include <string_view>
#include <vector>

#include "clients/cli/arguments.h"
#include "clients/cpp/src/text.h"

namespace depcache::cli {

using internal::Quote;

// A key or a tag as it is, or quoted if it has spaces or needs escapes.
std::string Show(std::string_view name);

void PrintLine(std::string_view line);

// These write one line to stderr.
void Complain(std::string_view message);
Exit UsageError(std::string_view message);

// A JSON object, built in order.
class Json {
 public:
  static std::string Array(const std::vector<std::string>& elements);

  // `json` is JSON already.
  Json& Raw(std::string_view name, std::string_view json);
  // Bytes that are not UTF-8 go in base64, under `name` + "_base64".
  Json& Text(std::string_view name, std::string_view bytes);
  Json& Bool(std::string_view name, bool value) {
    return Raw(name, value ? "true" : "false");
  }
  Json& Number(std::string_view name, std::integral auto value) {
    return Raw(name, std::to_string(value));
  }

  Json& Merge(const Json& other);

  std::string str() const { return "{" + members_ + "}"; }

 private:
  std::string members_;
};

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_OUTPUT_H_
