#include "storage/memory/graph/node.h"

namespace depcache::storage {

void Node::set_fate(Fate fate) {
  Staleness* const stale = staleness;
  if (stale == nullptr) {
    staleness = new Staleness{fate.stale_since, fate.dead_at};
    return;
  }
  stale->dead_at = fate.dead_at;
  stale->since = fate.stale_since;
}

size_t Node::footprint() const {
  return Footprint(sizeof(Node)) + dependencies.heap_footprint() +
         dependents.heap_footprint() +
         (staleness == nullptr ? 0 : Footprint(sizeof(Staleness)));
}

void Edges::Connect(Node& dependent, Node& dependency, size_t more) {
  Push(dependent.dependencies, dependency, dependency.dependents.size(), more);
  Push(dependency.dependents, dependent, dependent.dependencies.size() - 1, 0);
  if (!dependent.has_dependencies) dependent.has_dependencies = true;
  count_.Add(1);
}

Node& Edges::PopDependent(Node& node) {
  return Pop(node, &Node::dependents, &Node::dependencies);
}

Node& Edges::PopDependency(Node& node) {
  return Pop(node, &Node::dependencies, &Node::dependents);
}

void Edges::PutFirst(Node& node, const Node& dependency) {
  Links& links = node.dependencies;
  uint32_t index = 0;
  while (links[index].node != &dependency) ++index;
  const Link first = links[0];
  links.Set(0, links[index]);
  links.Set(index, first);
  for (const uint32_t moved : {0U, index}) {
    links[moved].node->dependents.SetTwin(links[moved].twin, moved);
  }
}

Node& Edges::Pop(Node& node, Links Node::* near, Links Node::* far) {
  const Link link = (node.*near).back();
  // The last of the far node's links moves into the gap.
  Links& theirs = link.node->*far;
  const Link moved = theirs.back();
  theirs.Set(link.twin, moved);
  (moved.node->*near).SetTwin(moved.twin, link.twin);
  DropLast(theirs);
  DropLast(node.*near);
  count_.Add(-1);
  return *link.node;
}

void Edges::Push(Links& links, Node& far, size_t twin, size_t more) {
  const size_t before = links.heap_footprint();
  links.Push({&far, static_cast<uint32_t>(twin)}, more);
  account_.Adjust(before, links.heap_footprint());
}

void Edges::DropLast(Links& links) {
  const size_t before = links.heap_footprint();
  links.Pop();
  account_.Adjust(before, links.heap_footprint());
}

}  // namespace depcache::storage
