#include "service/base/log.h"

#include <algorithm>
#include <cstdio>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "absl/time/time.h"
#include "storage/base/text.h"

namespace depcache::service {

void Log(storage::Severity severity, std::string_view text) {
  constexpr const char* kLabels[] = {" info: ", " warning: ", " error: "};
  std::string line =
      absl::StrCat(absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ", absl::Now(),
                                    absl::UTCTimeZone()),
                   kLabels[static_cast<int>(severity)], storage::ToAbsl(text));
  std::ranges::replace_if(line, absl::ascii_iscntrl, ' ');
  line += '\n';
  std::fwrite(line.data(), 1, line.size(), stderr);
}

}  // namespace depcache::service
