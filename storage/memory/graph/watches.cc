#include "storage/memory/graph/watches.h"

#include <algorithm>
#include <chrono>

#include "storage/base/names.h"

namespace depcache::storage {
namespace {

// They are outside the budget. A name that finds no room is scanned in full.
constexpr size_t kMaxWatches = 4096;
constexpr Duration kTimeBetweenDrops = std::chrono::seconds(1);

}  // namespace

bool Watches::Watch::Covers(const Node& root) const {
  const Fate fate = root.fate();
  return fate.stale_since != kNever && fate.dead_at <= deadline;
}

template <typename Visit>
void Watches::ForEachOf(const Node& root, Visit visit) {
  if (watches_.empty()) return;
  const auto look_up = [&](Name name) {
    const auto found = watches_.find(name);
    if (found != watches_.end()) visit(found->second);
  };
  for (const Tag* tag : root.item->tags()) look_up({AddressOf(tag), {}});
  ForEachNamespace(root.item->key(),
                   [&](std::string_view name) { look_up({0, name}); });
}

void Watches::Begin(Name name, Instant now, Duration grace) {
  if (watches_.size() == kMaxWatches && !watches_.contains(name)) return;
  const Instant deadline = After(now, grace);
  watches_.insert_or_assign(
      {name.first, std::string(name.second)},
      Watch{grace, deadline, deadline,
            decltype(Watch::latecomers)(ChargedAllocator<Node*>(account_))});
  next_end_ = std::min(next_end_, deadline);
}

bool Watches::Repeat(Name name, Instant now, Duration grace) {
  const auto found = watches_.find(name);
  if (found == watches_.end()) return false;
  Watch& watch = found->second;
  if (now >= watch.ends || grace < watch.grace) return false;
  watch.deadline = After(now, watch.grace);
  return true;
}

void Watches::DropEnded(Instant now) {
  if (now < next_end_) return;
  std::erase_if(watches_,
                [&](const auto& entry) { return now >= entry.second.ends; });
  next_end_ = watches_.empty() ? kNever : After(now, kTimeBetweenDrops);
}

void Watches::Add(Node& root) {
  ForEachOf(root, [&](Watch& watch) {
    if (!watch.Covers(root)) watch.latecomers.insert(&root);
  });
}

void Watches::Remove(Node& root) {
  ForEachOf(root, [&](Watch& watch) { watch.latecomers.erase(&root); });
}

void Watches::Review(Node& root) {
  ForEachOf(root, [&](Watch& watch) {
    if (watch.Covers(root)) watch.latecomers.erase(&root);
  });
}

Node* Watches::NextLatecomer(Name name, Node* after) const {
  const auto& latecomers = watches_.find(name)->second.latecomers;
  const auto next = latecomers.upper_bound(after);
  return next == latecomers.end() ? nullptr : *next;
}

}  // namespace depcache::storage
