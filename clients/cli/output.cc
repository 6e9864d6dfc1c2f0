#include "clients/cli/output.h"

#include <iostream>

#include "absl/strings/escaping.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"

namespace depcache::cli {

std::string Show(std::string_view name) {
  std::string quoted = Quote(name);
  const bool plain = !name.empty() && quoted.size() == name.size() + 2 &&
                     name.find(' ') == std::string_view::npos;
  return plain ? std::string(name) : quoted;
}

void PrintLine(std::string_view line) { std::cout << line << '\n'; }

void Complain(std::string_view message) {
  // Controls stay escaped; the message's own quotes and escapes are restored.
  const std::string quoted = Quote(message);
  std::cerr << "depcache: "
            << absl::StrReplaceAll(quoted.substr(1, quoted.size() - 2),
                                   {{"\\\"", "\""}, {"\\\\", "\\"}})
            << '\n';
}

Exit UsageError(std::string_view message) {
  Complain(std::string(message) + " (see --help)");
  return Exit::kUsage;
}

std::string Json::Array(const std::vector<std::string>& elements) {
  return "[" + absl::StrJoin(elements, ",") + "]";
}

Json& Json::Raw(std::string_view name, std::string_view json) {
  if (!members_.empty()) members_ += ',';
  members_.append(Quote(name)).append(":").append(json);
  return *this;
}

Json& Json::Merge(const Json& other) {
  if (!members_.empty() && !other.members_.empty()) members_ += ',';
  members_ += other.members_;
  return *this;
}

Json& Json::Text(std::string_view name, std::string_view bytes) {
  if (internal::IsUtf8(bytes)) return Raw(name, Quote(bytes));
  return Raw(std::string(name) + "_base64",
             Quote(absl::Base64Escape({bytes.data(), bytes.size()})));
}

}  // namespace depcache::cli
