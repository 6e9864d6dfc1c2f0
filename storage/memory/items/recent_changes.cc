#include "storage/memory/items/recent_changes.h"

#include <algorithm>
#include <utility>

#include "absl/numeric/int128.h"
#include "storage/base/prefetch.h"

namespace depcache::storage {

RecentChanges::RecentChanges(size_t buckets, size_t most_bytes,
                             Account& account, const Checkpoints& checkpoints)
    : most_bytes_(most_bytes), account_(account), checkpoints_(checkpoints) {
  SetBuckets(std::vector<Bucket>(buckets));
}

void RecentChanges::SetBuckets(std::vector<Bucket> buckets) {
  buckets_ = std::move(buckets);
  address_ = reinterpret_cast<uintptr_t>(buckets_.data());
  size_ = buckets_.size();
}

void RecentChanges::Prefetch(uint64_t hash) const {
  const size_t index = absl::Uint128High64(absl::uint128(hash) * size_.load());
  const uintptr_t bucket = address_ + index * sizeof(Bucket);
  // NOLINTNEXTLINE(performance-no-int-to-ptr): it may be out of date.
  Fetch(reinterpret_cast<const void*>(bucket), sizeof(Bucket));
}

void RecentChanges::Bucket::RaiseFloor(Version version) {
  const uint64_t rise = version - std::exchange(floor, version);
  for (Change& change : changes)
    change.offset -= std::min<uint64_t>(change.offset, rise);
}

RecentChanges::Change& RecentChanges::Bucket::PlaceFor(uint32_t fingerprint) {
  Change* oldest = changes.data();
  for (Change& change : changes) {
    if (change.offset != 0 && change.fingerprint == fingerprint) return change;
    if (change.offset < oldest->offset) oldest = &change;
  }
  return *oldest;
}

// The hash, as a fraction of the table, gives a bucket. The fingerprint is the
// start of what is left over, so its first bit says where a doubling takes it.
RecentChanges::Place RecentChanges::PlaceOf(uint64_t hash) const {
  const absl::uint128 scaled = absl::uint128(hash) * buckets_.size();
  const uint64_t rest = absl::Uint128Low64(scaled);
  return {absl::Uint128High64(scaled),
          static_cast<uint32_t>(rest >> (kOffsetBits + doublings_))};
}

void RecentChanges::Note(uint64_t hash, Version version) {
  const auto [index, fingerprint] = PlaceOf(hash);
  Bucket& bucket = buckets_[index];
  if (version <= bucket.floor) return;
  newest_ = std::max(newest_, version);
  constexpr Version kLargestOffset = (Version{1} << kOffsetBits) - 1;
  if (version - bucket.floor > kLargestOffset)
    bucket.RaiseFloor(version - kLargestOffset / 2);

  Change& place = bucket.PlaceFor(fingerprint);
  const Version held = bucket.floor + static_cast<Version>(place.offset);
  if (place.offset != 0 && place.fingerprint != fingerprint) {
    const Version forgotten = std::min(held, version);
    if (forgotten > checkpoints_.horizon() && Grow())
      return Note(hash, version);
    bucket.RaiseFloor(forgotten);
  }
  if (version <= held) return;
  place.offset = version - bucket.floor;
  place.fingerprint = fingerprint;
}

bool RecentChanges::MayHaveChangedAfter(uint64_t hash, Version version) const {
  const Place place = PlaceOf(hash);
  const Bucket& bucket = buckets_[place.bucket];
  if (bucket.floor > version) return true;
  const uint64_t offset = version - bucket.floor;
  return std::ranges::any_of(bucket.changes, [&](const Change& change) {
    return change.fingerprint == place.fingerprint && change.offset > offset;
  });
}

void RecentChanges::ShrinkIfQuiet() {
  if (doublings_ == 0 || newest_ > checkpoints_.horizon()) return;
  account_.Refund(charged_bytes());
  const size_t first_size = buckets_.size() >> std::exchange(doublings_, 0);
  SetBuckets(std::vector<Bucket>(first_size, Bucket{.floor = newest_}));
}

bool RecentChanges::Grow() {
  const size_t bytes = buckets_.size() * sizeof(Bucket);
  if (2 * bytes > most_bytes_ || doublings_ == kMostDoublings) return false;
  const int kept_bits = kFingerprintBits - ++doublings_;
  std::vector<Bucket> halves(2 * buckets_.size());
  for (size_t i = 0; i < buckets_.size(); ++i) {
    halves[2 * i].floor = halves[2 * i + 1].floor = buckets_[i].floor;
    for (size_t way = 0; way < buckets_[i].changes.size(); ++way) {
      Change change = buckets_[i].changes[way];
      if (change.offset == 0) continue;
      Bucket& half = halves[2 * i + (change.fingerprint >> kept_bits)];
      change.fingerprint &= (1U << kept_bits) - 1;
      half.changes[way] = change;
    }
  }
  SetBuckets(std::move(halves));
  account_.Charge(bytes);
  return true;
}

}  // namespace depcache::storage
