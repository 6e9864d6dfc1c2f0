#include "storage/memory/graph/node.h"

#include <utility>

namespace depcache::storage {

void Edges::Connect(Node& dependent, Node& dependency) {
  Push(dependent.dependencies, {&dependency, dependency.dependents.size()});
  Push(dependency.dependents, {&dependent, dependent.dependencies.size() - 1});
  dependent.has_dependencies = true;
  ++count_;
}

Node& Edges::PopDependent(Node& node) {
  return Pop(node, &Node::dependents, &Node::dependencies);
}

Node& Edges::PopDependency(Node& node) {
  return Pop(node, &Node::dependencies, &Node::dependents);
}

void Edges::PutFirst(Node& node, const Node& dependency) {
  Links& links = node.dependencies;
  size_t index = 0;
  while (links[index].node != &dependency) ++index;
  std::swap(links[0], links[index]);
  for (const size_t moved : {size_t{0}, index}) {
    links[moved].node->dependents[links[moved].twin].twin = moved;
  }
}

Node& Edges::Pop(Node& node, Links Node::* near, Links Node::* far) {
  const Link link = (node.*near).back();
  // The last of the far node's links moves into the gap.
  Links& theirs = link.node->*far;
  const Link moved = theirs.back();
  theirs[link.twin] = moved;
  (moved.node->*near)[moved.twin].twin = link.twin;
  DropLast(theirs);
  DropLast(node.*near);
  --count_;
  return *link.node;
}

void Edges::Push(Links& links, Link link) {
  const size_t before = HeapFootprint(links);
  links.push_back(link);
  account_.Adjust(before, HeapFootprint(links));
}

void Edges::DropLast(Links& links) {
  links.pop_back();
  if (links.size() * 4 > links.capacity()) return;
  const size_t before = HeapFootprint(links);
  links.shrink_to_fit();
  account_.Adjust(before, HeapFootprint(links));
}

}  // namespace depcache::storage
