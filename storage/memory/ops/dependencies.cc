#include "storage/memory/ops/dependencies.h"

#include <string>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "storage/limits.h"
#include "storage/memory/reclaim/eviction.h"

namespace depcache::storage {
namespace {

// A long one is shown by its two ends.
std::string DescribeChain(absl::Span<Node* const> chain)
    DEPCACHE_REQUIRES_GRAPH {
  constexpr size_t kShownAtEachEnd = 8;
  std::string text;
  for (size_t i = 0; i < chain.size(); ++i) {
    if (i == kShownAtEachEnd && chain.size() > 2 * kShownAtEachEnd) {
      i = chain.size() - kShownAtEachEnd;
      absl::StrAppend(&text, " -> (", i - kShownAtEachEnd, " more)");
    }
    absl::StrAppend(&text, " -> ", Quote(chain[i]->item->key()));
  }
  return text;
}

Node* PinRemote(const Store& store, const GraphLock& graph,
                const Dependency& dependency) DEPCACHE_REQUIRES_GRAPH {
  const RemoteInputs* const remote = store.remote_inputs;
  if (remote == nullptr) return nullptr;
  const auto found =
      remote->live.find({std::string(dependency.key), dependency.version});
  if (found == remote->live.end()) return nullptr;
  return &graph->PinStandIn({found->first.key, found->second}, remote->ticket);
}

// As FindChain, from where the inputs' ancestry comes back to this partition.
std::vector<Node*> FindRemoteChain(const Store& store, const GraphLock& graph,
                                   Node& node) DEPCACHE_REQUIRES_GRAPH {
  if (store.remote_inputs == nullptr) return {};
  std::vector<Node*> returns;
  for (const ItemId& id : store.remote_inputs->returns) {
    Node* const found = graph->Find(Hashed(id.key));
    if (found == nullptr || found->item->version() != id.version) continue;
    if (found == &node) return {found};
    returns.push_back(found);
  }
  return graph->search().FindChain(returns, node);
}

absl::Status MissingInputError(const Dependency& missing) {
  if (missing.version == 0) return NotLiveError("dependency", missing.key);
  return absl::NotFoundError(absl::StrCat("dependency ", Quote(missing.key),
                                          " is not live at version ",
                                          missing.version));
}

absl::Status ConnectInputs(Store& store, std::string_view key,
                           Dependencies depends_on) {
  const GraphLock graph(store);
  Node* const node = graph->Pin(Hashed(key));
  if (graph->FirstNotLive({node}, graph.now()) == 0) {
    return NotLiveError("key", key);
  }
  Inputs inputs = PinInputs(store, graph, key, depends_on);
  if (inputs.missing != nullptr) return MissingInputError(*inputs.missing);

  graph->DropKnown(node, inputs.nodes);
  const size_t total = node->dependencies.size() + inputs.nodes.size();
  if (total > kMaxDependenciesPerItem) {
    return absl::ResourceExhaustedError(
        absl::StrCat("depends_on would give ", Quote(key), " ", total,
                     " dependencies; the limit is ", kMaxDependenciesPerItem));
  }
  if (graph->cycles() == CyclePolicy::kReject) {
    DEPCACHE_RETURN_IF_ERROR(
        CheckNoCycle(store, graph, *node, inputs.nodes,
                     "the dependency would close a cycle"));
  }
  graph->Connect(*node, inputs.nodes);
  if (!inputs.nodes.empty()) store.holds.Recall(Hashed(key));
  return absl::OkStatus();
}

}  // namespace

absl::Status CheckDependencies(std::string_view key, Dependencies depends_on) {
  DEPCACHE_RETURN_IF_ERROR(
      CheckCount("depends_on", depends_on.size(), kMaxDependenciesPerItem));
  for (const Dependency& dependency : depends_on) {
    DEPCACHE_RETURN_IF_ERROR(CheckName("depends_on.key", dependency.key));
    DEPCACHE_RETURN_IF_ERROR(
        CheckVersion("depends_on.version", dependency.version));
    if (dependency.key == key) {
      return absl::InvalidArgumentError(
          absl::StrCat("key ", Quote(key), " cannot depend on itself"));
    }
  }
  return absl::OkStatus();
}

Inputs PinInputs(const Store& store, const GraphLock& graph,
                 std::string_view key, Dependencies depends_on) {
  Inputs inputs;
  inputs.nodes.reserve(depends_on.size());
  for (const Dependency& dependency : depends_on) {
    Node* node = IsRemote(store, key, dependency.key)
                     ? PinRemote(store, graph, dependency)
                     : graph->Pin(Hashed(dependency.key));
    if (node != nullptr && dependency.version != 0 &&
        dependency.version != node->item->version()) {
      node = nullptr;
    }
    if (node != nullptr) node->dependents.PrefetchEnds();
    inputs.nodes.push_back(node);
  }
  const size_t first = graph->FirstNotLive(inputs.nodes, graph.now());
  if (first < depends_on.size()) inputs.missing = &depends_on[first];
  return inputs;
}

absl::Status CheckNoCycle(const Store& store, const GraphLock& graph,
                          Node& node, absl::Span<Node* const> inputs,
                          std::string_view problem) {
  std::vector<Node*> chain = graph->search().FindChain(inputs, node);
  const bool remote = chain.empty();
  if (remote) chain = FindRemoteChain(store, graph, node);
  if (chain.empty()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrCat(ToAbsl(problem), ": ", Quote(node.item->key()),
                   remote ? " -> (other slots)" : "", DescribeChain(chain)));
}

absl::Status NotLiveError(std::string_view role, std::string_view key) {
  return absl::NotFoundError(
      absl::StrCat(ToAbsl(role), " ", Quote(key), " is not live"));
}

absl::Status AddEdges(Store& store, std::string_view key,
                      Dependencies depends_on) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  DEPCACHE_RETURN_IF_ERROR(CheckDependencies(key, depends_on));
  DEPCACHE_RETURN_IF_ERROR(ConnectInputs(store, key, depends_on));
  MakeRoom(store, key);
  return absl::OkStatus();
}

}  // namespace depcache::storage
