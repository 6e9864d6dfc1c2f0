#include "storage/holds/hold_table.h"

namespace depcache::storage {

size_t HoldTable::OwnBytesFor(size_t key_bytes, size_t triggers) {
  const bool key_fits_inside = key_bytes <= std::string().capacity();
  return Footprint(sizeof(HeldItem)) + Footprint(triggers * sizeof(Link)) +
         (key_fits_inside ? 0 : Footprint(key_bytes + 1));
}

size_t HoldTable::BytesFor(size_t key_bytes, size_t triggers) {
  return OwnBytesFor(key_bytes, triggers) + triggers * kTriggerBytes;
}

bool HoldTable::Has(Trigger trigger) const {
  const Part& part = parts_[trigger % kShardCount];
  const Lock lock(part.mutex);
  return part.triggers.contains(trigger);
}

HoldTable::Lists* HoldTable::ListsOf(Trigger trigger) {
  auto& triggers = parts_[trigger % kShardCount].triggers;
  const auto found = triggers.find(trigger);
  return found == triggers.end() ? nullptr : &found->second;
}

HoldTable::HeldItem* HoldTable::Find(Trigger key) {
  const Lists* lists = ListsOf(key);
  return lists == nullptr ? nullptr : lists->own;
}

HoldTable::HeldItem* HoldTable::AnyUnder(Trigger trigger) {
  const Lists* lists = ListsOf(trigger);
  return lists == nullptr || lists->held == nullptr ? nullptr
                                                    : lists->held->item;
}

void HoldTable::Add(const Hashed& key, const Lifeline& lifeline, Hold& hold) {
  auto* item = new HeldItem{std::string(key.text), lifeline.ancestors_expire};
  item->links.resize(lifeline.triggers.size());
  size_t bytes = OwnBytesFor(key.text.size(), item->links.size());
  for (size_t i = 0; i < item->links.size(); ++i) {
    Link& link = item->links[i];
    link.item = item;
    link.trigger = lifeline.triggers[i];
    Part& part = parts_[link.trigger % kShardCount];
    const Lock lock(part.mutex);
    Lists& lists = part.triggers[link.trigger];
    if (lists.links++ == 0) bytes += kTriggerBytes;
    link.MoveTo(lists.held);
    if (link.trigger == KeyTrigger(key)) lists.own = item;
  }
  account_.Charge(bytes);
  Attach(*item, hold);
}

void HoldTable::Attach(HeldItem& item, Hold& hold) {
  hold.item = &item;
  hold.MoveTo(item.holds);
}

void HoldTable::Detach(Hold& hold) {
  hold.Unlist();
  if (hold.item->holds != nullptr) return;
  const std::unique_ptr<HeldItem> item(hold.item);
  size_t bytes = OwnBytesFor(item->key.size(), item->links.size());
  for (Link& link : item->links) {
    link.Unlist();
    Lists& lists = *ListsOf(link.trigger);
    if (lists.own == item.get()) lists.own = nullptr;
    if (--lists.links > 0) continue;
    Part& part = parts_[link.trigger % kShardCount];
    const Lock lock(part.mutex);
    part.triggers.erase(link.trigger);
    ShrinkIfSparse(part.triggers);
    bytes += kTriggerBytes;
  }
  account_.Refund(bytes);
}

void HoldTable::MarkRecalled(HeldItem& item) {
  for (Link& link : item.links) {
    Lists& lists = *ListsOf(link.trigger);
    link.MoveTo(lists.recalled);
    if (lists.own == &item) lists.own = nullptr;
  }
}

Recalls* HoldTable::RecallsUnder(Trigger trigger) {
  Lists* const lists = ListsOf(trigger);
  if (lists == nullptr) return nullptr;
  while (Link* link = lists->recalled) {
    if (lists->recalls == nullptr) lists->recalls = std::make_unique<Recalls>();
    for (Hold* hold = link->item->holds; hold != nullptr; hold = hold->next())
      lists->recalls->Add(hold->holder, hold->recall);
    link->Unlist();
  }
  return lists->recalls.get();
}

}  // namespace depcache::storage
