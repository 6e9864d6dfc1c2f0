#include "clients/cli/output.h"

#include <iostream>

#include "absl/strings/escaping.h"
#include "common/utf8.h"

namespace depcache::cli {

std::string Show(std::string_view name) {
  std::string quoted = Quote(name);
  const bool plain = !name.empty() && quoted.size() == name.size() + 2 &&
                     name.find(' ') == std::string_view::npos;
  return plain ? std::string(name) : quoted;
}

void PrintLine(std::string_view line) { std::cout << line << '\n'; }

void Complain(std::string_view message) {
  std::cerr << "depcache: " << internal::EscapeControls(message) << '\n';
}

Exit UsageError(std::string_view message) {
  Complain(std::string(message) + " (see --help)");
  return Exit::kUsage;
}

void AddBytes(Json& object, const std::string& name, const std::string& bytes) {
  if (common::IsUtf8(bytes)) {
    object[name] = bytes;
  } else {
    object[name + "_base64"] = absl::Base64Escape(bytes);
  }
}

std::string Format(const Json& json) {
  return internal::EscapeControls(json.dump(/*indent=*/-1, ' ',
                                            /*ensure_ascii=*/false,
                                            Json::error_handler_t::replace));
}

void PrintJson(const Json& json) { PrintLine(Format(json)); }

}  // namespace depcache::cli
