#include "storage/memory/graph/stand_ins.h"

#include <algorithm>

namespace depcache::storage {

StandIns::StandIns(Account& account, const Options& options)
    : options_(options),
      table_(Table::allocator_type(account)),
      marked_in_(options.partitions) {}

StandIns::~StandIns() {
  for (const auto& [id, record] : table_) delete record.node;
}

Node* StandIns::Find(const ItemId& id) const {
  const auto found = table_.find(Id(id.key, id.version));
  return found == table_.end() ? nullptr : found->second.node;
}

void StandIns::Add(Node& stand_in) {
  table_.insert({IdOf(stand_in), Record{&stand_in, 0}});
}

void StandIns::Remove(const Node& stand_in) { table_.erase(IdOf(stand_in)); }

Ticket StandIns::CheckedFor(const Node& stand_in) const {
  return stand_in.killed ? 0 : table_.at(IdOf(stand_in)).checked_for;
}

void StandIns::NoteChecked(const Node& stand_in, Ticket ticket) {
  Ticket& latest = table_.at(IdOf(stand_in)).checked_for;
  latest = std::max(latest, ticket);
}

void StandIns::MarkDescendants(Node& node) {
  std::vector<Node*> stack = {&node};
  while (!stack.empty()) {
    Node& next = *stack.back();
    stack.pop_back();
    if (next.has_remote_ancestor.exchange(true)) continue;
    Count(next, 1);
    for (const Link& link : next.dependents) stack.push_back(link.node);
  }
}

void StandIns::Count(const Node& node, int sign) {
  marked_ += sign;
  marked_in_[options_.partition_of(node.item->key())] += sign;
}

}  // namespace depcache::storage
