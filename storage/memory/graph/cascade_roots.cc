#include "storage/memory/graph/cascade_roots.h"

namespace depcache::storage {

CascadeRoots::CascadeRoots(Account& account, size_t few)
    : account_(account),
      few_(few),
      by_tag_(decltype(by_tag_)::allocator_type(account)),
      by_key_(decltype(by_key_)::allocator_type(account)),
      by_expiry_(decltype(by_expiry_)::allocator_type(account)),
      series_(account) {}

void CascadeRoots::Add(Node& node) {
  if (node.is_root()) return;
  for (const Tag* tag : node.item->tags()) {
    by_tag_.insert({AddressOf(tag), &node});
  }
  if (sorts_at_once_ || unsorted_.size() + 1 == kSorted) {
    AddSorted(node);
  } else {
    unsorted_.push_back(&node);
    node.root_place = static_cast<uint32_t>(unsorted_.size());
    account_.Charge(sizeof(void*));
  }
  series_.Add(node);
  if (node.expires != kNever) by_expiry_.insert({node.expires, &node});
}

void CascadeRoots::Remove(Node& node) {
  if (!node.is_root()) return;
  for (const Tag* tag : node.item->tags()) {
    by_tag_.erase({AddressOf(tag), &node});
  }
  if (node.root_place == kSorted) {
    by_key_.erase(by_key_.find(&node));
  } else {
    RemoveUnsorted(node);
  }
  node.root_place = 0;
  series_.Remove(node);
  if (node.expires != kNever) by_expiry_.erase({node.expires, &node});
}

void CascadeRoots::AddSorted(Node& node) {
  by_key_.insert(&node);
  node.root_place = kSorted;
}

void CascadeRoots::RemoveUnsorted(const Node& node) {
  Node* const last = unsorted_.back();
  unsorted_[node.root_place - 1] = last;
  last->root_place = node.root_place;
  unsorted_.pop_back();
  account_.Refund(sizeof(void*));
}

Node* CascadeRoots::next_to_expire() const {
  return by_expiry_.empty() ? nullptr : by_expiry_.begin()->second;
}

void CascadeRoots::ScanTag(const Tag& tag, Instant now, Duration grace) {
  StartNeeded({.tag = AddressOf(&tag)}, now, grace);
}

void CascadeRoots::ScanNamespace(std::string_view name, Instant now,
                                 Duration grace) {
  sorts_at_once_ = true;
  StartNeeded({.name = std::string(name)}, now, grace);
}

void CascadeRoots::ScanEverything() { Start({}); }

void CascadeRoots::StartNeeded(Target target, Instant now, Duration grace) {
  if (grace > Duration::zero()) {
    const SoftSeries::Name name(target.tag, target.name);
    target.latecomers = series_.Repeat(name, now, grace);
    if (!target.latecomers && HasMany(target)) series_.Begin(name, now, grace);
  }
  Start(std::move(target));
}

bool CascadeRoots::HasMany(const Target& target) const {
  const auto skip_few = [&](auto at, auto end) {
    for (size_t i = 0; i < few_ && at != end; ++i) ++at;
    return at;
  };
  if (target.tag != 0) {
    const auto at =
        skip_few(by_tag_.lower_bound({target.tag, nullptr}), by_tag_.end());
    return at != by_tag_.end() && at->first == target.tag;
  }
  if (unsorted_.size() > few_) return true;
  const std::string prefix = target.name + ':';
  const auto at =
      skip_few(by_key_.lower_bound(std::string_view(prefix)), by_key_.end());
  return at != by_key_.end() && (*at)->item->key().starts_with(prefix);
}

void CascadeRoots::Start(Target target) {
  const bool sorted = !target.needs_key_order() || unsorted_.empty();
  if (sorted && Next(target, {}) == nullptr) return;
  const auto [scan, added] = scans_.try_emplace(std::move(target));
  if (!added) scan->second.again = true;
}

Node* CascadeRoots::NextScanned() {
  auto& [target, scan] = *scans_.begin();
  if (target.needs_key_order() && !unsorted_.empty()) {
    Node& last = *unsorted_.back();
    RemoveUnsorted(last);
    AddSorted(last);
    return nullptr;
  }
  Node* node = Next(target, scan);
  if (node != nullptr) {
    scan.after_node = node;
    scan.after_key = node->item->key();
  } else if (scan.again) {
    scan = {};
  } else {
    scans_.erase(scans_.begin());
  }
  return node;
}

Node* CascadeRoots::Next(const Target& target, const Scan& scan) const {
  if (target.latecomers) {
    return series_.NextLatecomer({target.tag, target.name}, scan.after_node);
  }
  if (target.tag != 0) {
    const auto next = by_tag_.upper_bound({target.tag, scan.after_node});
    const bool found = next != by_tag_.end() && next->first == target.tag;
    return found ? next->second : nullptr;
  }
  if (by_key_.empty()) return nullptr;
  // A namespace holds the key of its own name, then those under "name:".
  if (scan.after_key.empty()) {
    const auto same = by_key_.find(std::string_view(target.name));
    if (same != by_key_.end()) return *same;
  }
  const std::string prefix = target.name.empty() ? "" : target.name + ':';
  const auto next = scan.after_key < prefix
                        ? by_key_.lower_bound(std::string_view(prefix))
                        : by_key_.upper_bound(std::string_view(scan.after_key));
  const bool found =
      next != by_key_.end() && (*next)->item->key().starts_with(prefix);
  return found ? *next : nullptr;
}

}  // namespace depcache::storage
