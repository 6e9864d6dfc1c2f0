#include "storage/memory/items/recent_changes.h"

#include <algorithm>

namespace depcache::storage {
namespace {

uint32_t FingerprintOf(uint64_t hash) {
  return static_cast<uint32_t>(hash >> 32);
}

}  // namespace

size_t RecentChanges::IndexOf(uint64_t hash) const {
  return (hash & UINT32_MAX) * buckets_.size() >> 32;
}

void RecentChanges::Note(uint64_t hash, Version version) {
  Bucket& bucket = buckets_[IndexOf(hash)];
  size_t way = 0;
  for (size_t i = 0; i < kWays; ++i) {
    if (bucket.fingerprints[i] == FingerprintOf(hash)) {
      way = i;
      break;
    }
    if (bucket.versions[i] < bucket.versions[way]) way = i;
  }
  if (version <= bucket.versions[way]) return;
  bucket.versions[way] = version;
  bucket.fingerprints[way] = FingerprintOf(hash);
}

bool RecentChanges::MayHaveChangedAfter(uint64_t hash, Version version) const {
  const Bucket& bucket = buckets_[IndexOf(hash)];
  size_t newer = 0;
  for (size_t i = 0; i < kWays; ++i) {
    if (bucket.versions[i] <= version) continue;
    if (bucket.fingerprints[i] == FingerprintOf(hash)) return true;
    ++newer;
  }
  return newer == kWays;
}

}  // namespace depcache::storage
