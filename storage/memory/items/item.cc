#include "storage/memory/items/item.h"

#include <algorithm>
#include <limits>
#include <new>
#include <utility>

#include "storage/memory/graph/node.h"
#include "storage/memory/index/hash.h"

namespace depcache::storage {

Item::Item(size_t tags, size_t key_bytes, size_t value_bytes, uint32_t flags)
    : key_bytes_(key_bytes),
      tag_count_(static_cast<uint32_t>(tags)),
      is_wide_(IsWide(value_bytes, flags)) {
  if (is_wide_) {
    new (this + 1) Wide{static_cast<uint32_t>(value_bytes), flags};
  } else {
    value_bytes_ = static_cast<uint32_t>(value_bytes);
    flags_ = flags;
  }
}

Ref<Item> Item::Make(Heap& heap, std::string_view key, std::string_view value,
                     uint32_t flags, TagRefs tags) {
  void* memory = heap.Allocate(BytesFor(tags.size(), key.size(), value.size(),
                                        IsWide(value.size(), flags)));
  Item* item = new (memory) Item(tags.size(), key.size(), value.size(), flags);
  Tag** place = const_cast<Tag**>(item->tags().data());
  for (Ref<Tag>& tag : tags) *place++ = tag.Leak();
  char* text =
      std::copy(key.begin(), key.end(), reinterpret_cast<char*>(place));
  std::copy(value.begin(), value.end(), text);
  return Ref<Item>::Adopt(item);
}

Ref<Item> Item::MakeStandIn(std::string_view key, Version version) {
  void* memory = ::operator new(BytesFor(0, key.size(), 0, false));
  Item* item = new (memory) Item(0, key.size(), 0, 0);
  std::copy(key.begin(), key.end(), reinterpret_cast<char*>(item + 1));
  item->is_stand_in_ = true;
  item->set_version(version);
  item->set_checked(std::numeric_limits<Version>::max());
  return Ref<Item>::Adopt(item);
}

Ref<Item> Item::CopyWith(Heap& heap, std::string_view value,
                         TagRefs more_tags) const {
  TagRefs all = RetainTags();
  for (Ref<Tag>& tag : more_tags) all.push_back(std::move(tag));
  return Copy(heap, value, flags(), std::move(all));
}

Ref<Item> Item::CopyWith(Heap& heap, std::string_view value,
                         uint32_t flags) const {
  return Copy(heap, value, flags, RetainTags());
}

TagRefs Item::RetainTags() const {
  TagRefs refs;
  for (Tag* tag : tags()) refs.emplace_back(*tag);
  return refs;
}

Ref<Item> Item::MakeTwin(Heap& heap, TagRefs tags) const {
  Ref<Item> twin = Copy(heap, value(), flags(), std::move(tags));
  twin->is_ghost_ = is_ghost_;
  twin->is_outdated_ = is_outdated_;
  return twin;
}

Ref<Item> Item::Copy(Heap& heap, std::string_view value, uint32_t flags,
                     TagRefs tags) const {
  Ref<Item> copy = Make(heap, key(), value, flags, std::move(tags));
  copy->set_version(version());
  copy->set_checked(checked());
  copy->set_use(use());
  if (was_read()) copy->MarkRead();
  copy->set_expires(expires());
  return copy;
}

Ref<Item> Item::MakeGhost(Heap& heap) const {
  const Digest digest = DigestOf(value(), flags());
  Ref<Item> ghost = CopyWith(heap, {digest.data(), digest.size()});
  ghost->set_ghost();
  return ghost;
}

bool Item::IsGhostOf(const Item& item) const {
  const Digest digest = DigestOf(item.value(), item.flags());
  return value() == std::string_view(digest.data(), digest.size());
}

void Item::Release() {
  if (references_.fetch_sub(1, std::memory_order_acq_rel) % kWasRead > 1)
    return;
  if (is_stand_in_) return ::operator delete(this);
  for (Tag* tag : tags()) tag->Release();
  Heap::Free(this, bytes());
}

Instant Item::NodeExpires() const { return node()->expires; }

void Item::set_expires(Instant expires) {
  if (expiry_or_node_ < 0) {
    node()->expires = expires;
  } else {
    expiry_or_node_ = expires.time_since_epoch().count();
  }
}

void Item::set_node(Node* node) {
  const Instant kept = expires();
  expiry_or_node_ = -reinterpret_cast<intptr_t>(node);
  set_expires(kept);
}

}  // namespace depcache::storage
