// The watch command: a line for each invalidation, and one for each gap.

#include <iostream>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "clients/cli/advice.h"
#include "clients/cli/commands.h"
#include "clients/cli/messages.h"
#include "clients/cli/output.h"

namespace depcache::cli {
namespace {

std::string InvalidationText(const v1::Invalidation& event) {
  std::string text = KindName(event.kind());
  if (!event.name().empty()) absl::StrAppend(&text, " ", Show(event.name()));
  absl::StrAppend(&text, " ", event.version());
  if (event.has_grace())
    absl::StrAppend(&text, " grace ", Rounded(event.grace()));
  return text;
}

}  // namespace

Outcome Watch(Client& client, const Arguments& args) {
  HintIfWildcard("prefix", args.prefix);
  const auto watcher = client.Watch({.prefix = args.prefix});
  if (!watcher.ok()) return watcher.status();
  Complain("watching " + Show(args.server));
  int64_t count = 0;
  while (std::cout.flush()) {
    const absl::StatusOr<v1::WatchResponse> news = (*watcher)->Next();
    if (!news.ok()) return news.status();
    const std::string time = absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ",
                                              absl::Now(), absl::UTCTimeZone());
    if (news->missed()) {
      PrintLine(args.json ? Format({{"time", time}, {"kind", "missed"}})
                          : time + " missed");
    }
    for (const v1::Invalidation& event : news->invalidations()) {
      PrintLine(args.json ? Format(ToJson(event, {{"time", time}}))
                          : time + " " + InvalidationText(event));
      if (++count == args.limit) return Exit::kOk;
    }
  }
  return Exit::kOk;  // Main reports that the output failed.
}

}  // namespace depcache::cli
