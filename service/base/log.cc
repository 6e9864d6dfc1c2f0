#include "service/base/log.h"

#include <cstdio>
#include <optional>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/time/clock.h"
#include "absl/time/time.h"
#include "common/utf8.h"
#include "storage/base/text.h"

namespace depcache::service {
namespace {

LogOptions log_options;

std::string AsOneLine(std::string_view text) {
  std::string line;
  while (!text.empty()) {
    const std::string_view before = text;
    if (const std::optional<uint32_t> code = common::TakeCharacter(text);
        !code) {
      line += absl::CHexEscape(std::string(1, before.front()));
      text.remove_prefix(1);
    } else if (common::SteersDisplay(*code)) {
      line += ' ';
    } else {
      line += before.substr(0, before.size() - text.size());
    }
  }
  return line;
}

}  // namespace

void ConfigureLog(const LogOptions& options) { log_options = options; }

void Log(storage::Severity severity, std::string_view text) {
  if (severity < log_options.least) return;
  constexpr const char* kLevels[] = {"info", "warning", "error"};
  const char* const level = kLevels[static_cast<int>(severity)];
  const std::string time = absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ", absl::Now(),
                                            absl::UTCTimeZone());
  const std::string message = AsOneLine(text);
  // JSON wants no other escapes, as there are no control characters left.
  const std::string line =
      log_options.json
          ? absl::StrCat(
                R"({"time":")", time, R"(","level":")", level,
                R"(","message":")",
                absl::StrReplaceAll(message, {{"\\", "\\\\"}, {"\"", "\\\""}}),
                "\"}\n")
          : absl::StrCat(time, " ", level, ": ", message, "\n");
  std::fwrite(line.data(), 1, line.size(), stderr);
}

void ThrottledLog::Warn(absl::FunctionRef<std::string()> text,
                        Clock::time_point now) {
  Clock::time_point until = quiet_until_;
  if (now < until ||
      !quiet_until_.compare_exchange_strong(until, now + kInterval)) {
    ++left_out_;
    return;
  }
  std::string line = text();
  if (const int64_t count = left_out_.exchange(0); count > 0)
    absl::StrAppend(&line, " (and ", count, " more since the last such line)");
  Log(storage::Severity::kWarning, line);
}

}  // namespace depcache::service
