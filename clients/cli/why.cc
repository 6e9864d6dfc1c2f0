// Explains a key, then each dependency that is to blame for the one before.

#include <set>

#include "absl/strings/str_cat.h"
#include "clients/cli/commands.h"
#include "clients/cli/messages.h"
#include "clients/cli/output.h"

namespace depcache::cli {
namespace {

std::string LiveDetails(const v1::InspectResponse& item) {
  std::string text = absl::StrCat(item.size(), " B, version ", item.version());
  if (item.has_time_left()) {
    absl::StrAppend(&text, ", expires in ", Rounded(item.time_left()));
  }
  if (!item.tags().empty()) text += ", tagged";
  for (const std::string& tag : item.tags()) text += " " + Show(tag);
  return text;
}

std::string Explain(const std::string& key, const v1::InspectResponse& item,
                    bool is_culprit) {
  std::string text = Show(key) + " is " + StateName(item.state()) + ": ";
  if (item.has_reason()) {
    text += Happened(item.reason());
    if (item.reason().age().seconds() > 0) {
      absl::StrAppend(&text, " at least ", Rounded(item.reason().age()),
                      " ago");
    }
  } else if (item.state() == v1::KEY_STATE_LIVE) {
    text += is_culprit ? "it has been written since" : LiveDetails(item);
  } else {
    text += is_culprit ? "the server no longer remembers why"
                       : "it was never stored, or ended too long ago";
  }
  if (item.leased()) text += "; someone holds a lease to fill it";
  return text;
}

}  // namespace

Outcome Why(Client& client, const Arguments& args) {
  Json chain = Json::array();
  // Deaths from different times can blame each other.
  std::set<std::string> seen;
  for (std::string key = args.key; seen.insert(key).second;) {
    const auto item = client.Inspect(key);
    if (!item.ok()) return item.status();
    if (args.json) {
      v1::InspectResponse brief = *item;
      brief.clear_dependencies();
      brief.clear_dependents();
      chain.push_back(ToJson(brief, {{"key", key}}));
    } else {
      PrintLine(Explain(key, *item, seen.size() > 1));
    }
    if (item->reason().cause() != v1::CAUSE_DEPENDENCY ||
        item->reason().culprit().empty()) {
      break;
    }
    key = item->reason().culprit();
  }
  if (args.json) PrintJson({{"chain", chain}});
  return Exit::kOk;
}

}  // namespace depcache::cli
