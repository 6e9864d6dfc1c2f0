#include "storage/versions/overlay.h"

#include <algorithm>
#include <string>

#include "storage/versions/records.h"

namespace depcache::storage::versions {
namespace {

// An entry of the map, with its links and the allocator's header.
constexpr size_t kOverlayEntryBytes = sizeof(Records::value_type) + 48;

}  // namespace

bool Overlay::full() const {
  const Lock lock(mutex_);
  return bytes_ > kMaxBytes;
}

void Overlay::Add(std::string_view key, Version version, bool may_fold) {
  const Lock lock(mutex_);
  empty_ = false;
  if (!records_.contains(key)) bytes_ += kOverlayEntryBytes + key.size();
  newest_ = std::max(newest_, version);
  if ((key == kFlushKey && version == newest_) ||
      (may_fold && bytes_ > kMaxBytes)) {
    records_.clear();
    bytes_ = 0;
    key = kFlushKey;
    version = newest_;
  }
  History& record = records_[std::string(key)];
  record = History(std::max(record.hard(), version), {});
}

void Overlay::Clear() {
  const Lock lock(mutex_);
  records_.clear();
  bytes_ = 0;
  empty_ = true;
}

Version Overlay::Find(std::string_view key) const {
  const Lock lock(mutex_);
  const auto found = records_.find(key);
  return found == records_.end() ? 0 : found->second.hard();
}

Records Overlay::Copy() const {
  const Lock lock(mutex_);
  return records_;
}

}  // namespace depcache::storage::versions
