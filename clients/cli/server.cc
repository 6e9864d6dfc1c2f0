// The commands that concern many keys, or the server itself.

#include <set>

#include "clients/cli/advice.h"
#include "clients/cli/commands.h"
#include "clients/cli/messages.h"
#include "clients/cli/output.h"

namespace depcache::cli {
namespace {

constexpr char kNoNames[] = "give at least one --tag or --namespace";

struct NamedVersions {
  const char* kind;
  const std::vector<std::string>& names;
  const std::vector<int64_t>& versions;
};

void PrintVersions(const Arguments& args, const Versions& versions) {
  Json json;
  for (const NamedVersions& list :
       {NamedVersions{"tag", args.tags, versions.tags},
        NamedVersions{"namespace", args.namespaces, versions.namespaces}}) {
    const std::string kind = list.kind;
    Json members = Json::object();
    std::set<std::string> seen;
    for (size_t i = 0; i < list.names.size() && i < list.versions.size(); ++i) {
      if (!seen.insert(list.names[i]).second) continue;
      members[list.names[i]] = list.versions[i];
      if (args.json) continue;
      PrintLine(kind + " " + Show(list.names[i]) + " " +
                std::to_string(list.versions[i]));
    }
    json[kind + "s"] = members;
  }
  if (args.json) PrintJson(json);
}

std::vector<VersionQuery> QueriesOf(const std::vector<std::string>& names,
                                    Duration max_staleness) {
  std::vector<VersionQuery> queries;
  for (const std::string& name : names)
    queries.push_back({name, max_staleness});
  return queries;
}

void HintAtWildcards(const Arguments& args) {
  for (const std::string& tag : args.tags) HintIfWildcard("tag", tag);
  for (const std::string& name : args.namespaces) {
    HintIfWildcard("namespace", name);
  }
}

}  // namespace

Outcome Invalidate(Client& client, const Arguments& args) {
  if (args.tags.empty() && args.namespaces.empty()) return UsageError(kNoNames);
  HintAtWildcards(args);
  Versions versions;
  if (!args.tags.empty()) {
    const auto tags = client.InvalidateTag(args.tags, {args.grace});
    if (!tags.ok()) return tags.status();
    versions.tags = *tags;
  }
  if (!args.namespaces.empty()) {
    const auto spaces =
        client.InvalidateNamespace(args.namespaces, {args.grace});
    if (!spaces.ok()) {
      if (!args.tags.empty()) Complain("only the tags were invalidated");
      return spaces.status();
    }
    versions.namespaces = *spaces;
  }
  if (args.json) PrintVersions(args, versions);
  return Exit::kOk;
}

Outcome ShowVersions(Client& client, const Arguments& args) {
  if (args.tags.empty() && args.namespaces.empty()) return UsageError(kNoNames);
  HintAtWildcards(args);
  const absl::StatusOr<Versions> versions =
      client.GetVersions(QueriesOf(args.tags, args.max_staleness),
                         QueriesOf(args.namespaces, args.max_staleness));
  if (!versions.ok()) return versions.status();
  PrintVersions(args, *versions);
  return Exit::kOk;
}

Outcome Query(Client& client, const Arguments& args) {
  const std::string& pattern = args.key;
  const size_t period = pattern.find('.');
  const std::string first = pattern.substr(0, period);
  const std::string second =
      period == std::string::npos ? "" : pattern.substr(period + 1);
  if (first.empty() || second.empty() || (first == "*") == (second == "*")) {
    return UsageError("the pattern " + Quote(pattern) +
                      " is neither 'first.*' nor '*.second'; keys split at "
                      "their first period");
  }
  const bool row = second == "*";
  Json keys = Json::array();
  bool any = false;
  QueryOptions options;
  do {
    const auto page =
        client.QueryDimension(row ? Dimension::kFirst : Dimension::kSecond,
                              row ? first : second, options);
    if (!page.ok()) return page.status();
    for (const std::string& match : page->matches) {
      std::string key = row ? first : match;
      key.append(".").append(row ? match : second);
      any = true;
      if (args.json) {
        keys.push_back(key);
      } else {
        PrintLine(Show(key));
      }
    }
    options.page_token = page->next_page_token;
  } while (!options.page_token.empty());
  if (args.json) PrintJson({{"keys", keys}});
  return any ? Exit::kOk : Exit::kMiss;
}

Outcome Flush(Client& client, const Arguments& args) {
  if (absl::Status status = client.Flush(); !status.ok()) return status;
  if (args.json) PrintJson(Json::object());
  return Exit::kOk;
}

Outcome Stats(Client& client, const Arguments& args) {
  const absl::StatusOr<v1::GetStatsResponse> stats = client.GetStats();
  if (!stats.ok()) return stats.status();
  if (args.json) {
    PrintJson(ToJson(*stats));
  } else {
    PrintFields(*stats);
  }
  return Exit::kOk;
}

Outcome Health(Client& client, const Arguments& args) {
  const absl::StatusOr<bool> serving = client.CheckHealth();
  if (!serving.ok()) return serving.status();
  if (args.json) {
    PrintJson({{"serving", *serving}});
  } else {
    PrintLine(*serving ? "serving" : "not serving");
  }
  return *serving ? Exit::kOk : Exit::kMiss;
}

}  // namespace depcache::cli
