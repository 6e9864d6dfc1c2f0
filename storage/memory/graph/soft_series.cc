#include "storage/memory/graph/soft_series.h"

#include <algorithm>
#include <chrono>

#include "storage/base/names.h"

namespace depcache::storage {
namespace {

// They are outside the budget. A name that finds no room is scanned in full.
constexpr size_t kMaxSeries = 4096;
constexpr Duration kTimeBetweenDrops = std::chrono::seconds(1);

}  // namespace

bool SoftSeries::Series::Covers(const Node& root) const {
  const Fate fate = root.fate();
  return fate.stale_since != kNever && fate.dead_at <= deadline;
}

template <typename Visit>
void SoftSeries::ForEachOf(const Node& root, Visit visit) {
  if (series_.empty()) return;
  const auto look_up = [&](Name name) {
    const auto found = series_.find(name);
    if (found != series_.end()) visit(found->second);
  };
  for (const Tag* tag : root.item->tags()) look_up({AddressOf(tag), {}});
  ForEachNamespace(root.item->key(),
                   [&](std::string_view name) { look_up({0, name}); });
}

void SoftSeries::Begin(Name name, Instant now, Duration grace) {
  if (series_.size() == kMaxSeries && !series_.contains(name)) return;
  const Instant deadline = After(now, grace);
  series_.insert_or_assign(
      {name.first, std::string(name.second)},
      Series{grace, deadline, deadline,
             decltype(Series::latecomers)(ChargedAllocator<Node*>(account_))});
  next_end_ = std::min(next_end_, deadline);
}

bool SoftSeries::Repeat(Name name, Instant now, Duration grace) {
  const auto found = series_.find(name);
  if (found == series_.end()) return false;
  Series& series = found->second;
  if (now >= series.ends || grace < series.grace) return false;
  series.deadline = After(now, series.grace);
  return true;
}

void SoftSeries::DropEnded(Instant now) {
  if (now < next_end_) return;
  std::erase_if(series_,
                [&](const auto& entry) { return now >= entry.second.ends; });
  next_end_ = series_.empty() ? kNever : After(now, kTimeBetweenDrops);
}

void SoftSeries::Add(Node& root) {
  ForEachOf(root, [&](Series& series) {
    if (!series.Covers(root)) series.latecomers.insert(&root);
  });
}

void SoftSeries::Remove(Node& root) {
  ForEachOf(root, [&](Series& series) { series.latecomers.erase(&root); });
}

void SoftSeries::Review(Node& root) {
  ForEachOf(root, [&](Series& series) {
    if (series.Covers(root)) series.latecomers.erase(&root);
  });
}

Node* SoftSeries::NextLatecomer(Name name, Node* after) const {
  const auto& latecomers = series_.find(name)->second.latecomers;
  const auto next = latecomers.upper_bound(after);
  return next == latecomers.end() ? nullptr : *next;
}

}  // namespace depcache::storage
