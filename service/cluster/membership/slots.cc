#include "service/cluster/membership/slots.h"

#include <xxhash.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "storage/base/text.h"

namespace depcache::service::cluster {

size_t SlotOf(std::string_view key) {
  const size_t open = key.find('{');
  const size_t close = key.find('}', open);
  if (close != std::string_view::npos && close > open + 1) {
    key = key.substr(open + 1, close - open - 1);
  }
  return XXH3_64bits(key.data(), key.size()) % kSlotCount;
}

absl::Status CheckSameSlot(std::string_view key, std::string_view dependency) {
  if (SlotOf(key) == SlotOf(dependency)) return absl::OkStatus();
  return absl::FailedPreconditionError(absl::StrCat(
      "in a cluster a key can depend only on keys in its own "
      "slot, until all members are upgraded. Give both the same part in "
      "braces, as in {user:7}:page and {user:7}:name, since that "
      "part alone picks the slot; or use a "
      "tag, which spans the cluster. The keys are ",
      storage::Quote(key), " and ", storage::Quote(dependency)));
}

uint64_t FingerprintOf(const std::vector<Member>& members) {
  uint64_t fingerprint = 1;
  for (const Member& member : members)
    fingerprint += XXH3_64bits(&member.id, sizeof(member.id)) << 1;
  return fingerprint;
}

View::View(std::vector<Member> members, int64_t revision)
    : members_(std::move(members)),
      revision_(revision),
      fingerprint_(FingerprintOf(members_)),
      owners_(members_.empty() ? 0 : kSlotCount) {
  for (size_t slot = 0; slot < owners_.size(); ++slot) {
    // A server without Feature::kFormat2 may join beside its former self.
    std::pair<uint64_t, int64_t> best;
    for (uint32_t i = 0; i < members_.size(); ++i) {
      const std::string& address = members_[i].address;
      const std::pair<uint64_t, int64_t> score = {
          XXH3_64bits_withSeed(address.data(), address.size(), slot),
          members_[i].joined};
      if (score > best) {
        best = score;
        owners_[slot] = i;
      }
    }
  }
}

bool View::EveryMemberHas(Feature feature) const {
  return std::ranges::all_of(
      members_, [&](const Member& each) { return each.Has(feature); });
}

bool View::Has(int64_t member) const {
  return std::any_of(members_.begin(), members_.end(),
                     [&](const Member& each) { return each.id == member; });
}

}  // namespace depcache::service::cluster
