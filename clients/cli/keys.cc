// The keys command, which prints each page as it comes.

#include <unistd.h>

#include <iostream>

#include "absl/strings/str_format.h"
#include "clients/cli/advice.h"
#include "clients/cli/commands.h"
#include "clients/cli/messages.h"
#include "clients/cli/output.h"

namespace depcache::cli {
namespace {

void PrintKeyRow(const std::string& size, const std::string& time_left,
                 const std::string& key) {
  PrintLine(absl::StrFormat("%9s  %10s  %s", size, time_left, key));
}

void PrintKey(const v1::ListedKey& key, bool details, bool first) {
  if (!details) return PrintLine(Show(key.key()));
  if (first && isatty(STDOUT_FILENO)) PrintKeyRow("bytes", "time left", "key");
  PrintKeyRow(std::to_string(key.size()),
              key.has_time_left() ? Rounded(key.time_left()) : "-",
              Show(key.key()));
}

}  // namespace

Outcome Keys(Client& client, const Arguments& args) {
  // The server would take it for no filter.
  if (args.tag == "") return UsageError("--tag is empty");
  ListKeysOptions options{.prefix = args.prefix,
                          .tag = args.tag.value_or(""),
                          .details = args.details};
  const int64_t limit = args.limit > 0 ? args.limit : INT64_MAX;
  int64_t count = 0;
  Json keys = Json::array();
  do {
    const auto page = client.ListKeys(options);
    if (!page.ok()) return page.status();
    for (const v1::ListedKey& key : page->keys()) {
      if (args.json) {
        keys.push_back(args.details ? ToJson(key) : Json(key.key()));
      } else {
        PrintKey(key, args.details, count == 0);
      }
      if (++count == limit) break;
    }
    options.page_token = page->next_page_token();
  } while (!options.page_token.empty() && count < limit && std::cout.flush());
  if (args.json) PrintJson({{"keys", std::move(keys)}});
  if (count > 0) return Exit::kOk;
  HintIfWildcard("prefix", options.prefix);
  HintIfWildcard("tag", options.tag);
  return Exit::kMiss;
}

}  // namespace depcache::cli
