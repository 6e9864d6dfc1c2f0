// Draws the edges around a key, as trees or for Graphviz.

#include <map>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "clients/cli/commands.h"
#include "clients/cli/messages.h"
#include "clients/cli/output.h"

namespace depcache::cli {
namespace {

std::string Label(const std::string& key, v1::KeyState state) {
  if (state == v1::KEY_STATE_LIVE) return Show(key);
  return Show(key) + " (" + StateName(state) + ")";
}

void PrintTree(const char* title, const std::string& root,
               const v1::Relatives& relatives) {
  if (relatives.direct_count() == 0) return;
  PrintLine(absl::StrCat(title, relatives.cut() ? " (in part)" : "", ":"));
  std::map<std::string, std::vector<const v1::Relative*>> children;
  for (const v1::Relative& edge : relatives.listed()) {
    children[edge.via()].push_back(&edge);
  }
  struct Line {
    const v1::Relative* edge;
    std::string indent;
    bool last;
  };
  // A stack of our own, because a chain may be thousands of keys deep.
  std::vector<Line> lines;
  std::set<std::string> expanded;
  const auto expand = [&](const std::string& key, const std::string& indent) {
    const auto& edges = children[key];
    if (!expanded.insert(key).second) return edges.empty();
    for (auto edge = edges.rbegin(); edge != edges.rend(); ++edge) {
      lines.push_back({*edge, indent, edge == edges.rbegin()});
    }
    return true;
  };
  expand(root, "");
  while (!lines.empty()) {
    const auto [edge, indent, last] = std::move(lines.back());
    lines.pop_back();
    const bool whole = expand(edge->key(), indent + (last ? "    " : "│   "));
    PrintLine(absl::StrCat(
        indent, last ? "└── " : "├── ", Label(edge->key(), edge->state()),
        whole ? "" : " (see above)", edge->cut() ? " ..." : ""));
  }
}

// Graphviz reads backslash escapes and HTML entities within a label.
std::string DotString(const std::string& text) {
  return "\"" +
         absl::StrReplaceAll(text,
                             {{"\\", "\\\\"}, {"\"", "\\\""}, {"&", "&amp;"}}) +
         "\"";
}

// An arrow leads from a key to what it depends on.
void PrintDot(const std::string& root, const v1::InspectResponse& item) {
  std::map<std::string, size_t> ids;
  const auto add_node = [&](const std::string& key, v1::KeyState state,
                            bool cut) {
    if (!ids.emplace(key, ids.size()).second) return;
    PrintLine(absl::StrCat("  n", ids[key], " [label=",
                           DotString(Label(key, state) + (cut ? " ..." : "")),
                           key == root ? ", style=bold" : "", "];"));
  };
  PrintLine("digraph depcache {\n  node [shape=box];");
  add_node(root, item.state(), false);
  std::set<std::pair<size_t, size_t>> arrows;
  for (const v1::Relative& edge : item.dependencies().listed()) {
    add_node(edge.key(), edge.state(), edge.cut());
    arrows.emplace(ids[edge.via()], ids[edge.key()]);
  }
  for (const v1::Relative& edge : item.dependents().listed()) {
    add_node(edge.key(), edge.state(), edge.cut());
    arrows.emplace(ids[edge.key()], ids[edge.via()]);
  }
  for (const auto& [from, to] : arrows) {
    PrintLine(absl::StrCat("  n", from, " -> n", to, ";"));
  }
  PrintLine("}");
}

}  // namespace

Outcome Graph(Client& client, const Arguments& args) {
  const auto item = client.Inspect(args.key, {args.depth, args.max_edges});
  if (!item.ok()) return item.status();
  if (args.json) {
    PrintJson(ToJson(*item, {{"key", args.key}}));
  } else if (args.dot) {
    PrintDot(args.key, *item);
  } else {
    PrintLine(Label(args.key, item->state()));
    PrintTree("depends on", args.key, item->dependencies());
    PrintTree("needed by", args.key, item->dependents());
  }
  if (!args.json && (item->dependencies().cut() || item->dependents().cut())) {
    Complain("some edges are left out; raise --depth or --max-edges");
  }
  return item->state() == v1::KEY_STATE_ABSENT ? Exit::kMiss : Exit::kOk;
}

}  // namespace depcache::cli
