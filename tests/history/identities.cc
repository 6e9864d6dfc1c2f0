#include "tests/history/identities.h"

#include <string>
#include <unordered_map>
#include <unordered_set>

namespace depcache::history {
namespace {

void TellRefillsApart(History& history) {
  // By the item whose value they copied.
  std::unordered_map<ItemId, const Call*> copies;
  for (const Call& call : history) {
    if (call.is_refill() && call.may_have_stored())
      copies[call.refills.item] = &call;
  }
  const auto identify = [&copies](ItemId& item, int64_t version) {
    const auto copy = copies.find(item);
    if (copy != copies.end() && version != copy->second->refills.version)
      item = copy->second->item;
  };
  for (Call& call : history) {
    if (call.kind == Kind::kGet) identify(call.item, call.version);
    identify(call.expected.item, call.expected.version);
    for (Input& input : call.depends_on) identify(input.item, input.version);
  }
}

void TraceIncrements(History& history) {
  std::unordered_set<ItemId> written;
  // When each key's first Increment of unknown outcome began.
  std::unordered_map<std::string, Time> doubts;
  for (const Call& call : history) {
    if (call.may_have_stored()) written.insert(call.item);
    if (call.kind == Kind::kIncrement && call.unknown())
      doubts.try_emplace(call.name, call.start);
  }
  const auto untraceable = [&](const Call& call, ItemId item) {
    const auto doubt = doubts.find(call.name);
    return !written.contains(item) && doubt != doubts.end() &&
           doubt->second < call.end;
  };
  for (Call& call : history) {
    if (call.kind != Kind::kIncrement) continue;
    call.mode = Mode::kReplace;
    if (!call.ok() || untraceable(call, call.item - call.delta)) continue;
    call.mode = Mode::kCompare;
    call.expected = {.key = call.name, .item = call.item - call.delta};
  }
  std::erase_if(history, [&](const Call& call) {
    return call.is_hit() && untraceable(call, call.item);
  });
}

}  // namespace

History IdentifyItems(History history) {
  TellRefillsApart(history);
  TraceIncrements(history);
  return history;
}

}  // namespace depcache::history
