#ifndef DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_SLOTS_H_
#define DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_SLOTS_H_

// Which member owns which key. All members must compute the same, in every
// release.

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"

namespace depcache::service::cluster {

inline constexpr size_t kSlotCount = 4096;

// From the text between the key's first "{" and the next "}", if there is any,
// and otherwise from the whole key.
size_t SlotOf(std::string_view key);

// FAILED_PRECONDITION unless both are in one slot. For a cluster that cannot
// have remote edges yet.
absl::Status CheckSameSlot(std::string_view key, std::string_view dependency);

// What a server can do that those of some earlier release cannot. The numbers
// are stored in etcd. Give a new one the next, and add it to kOwnFeatures.
enum class Feature : uint8_t {
  // All of Keyspace's format 2, and the peer calls that came with it. Its item
  // versions are unique in the cluster.
  kFormat2 = 0,
  // Dependencies between slots.
  kRemoteEdges = 1,
};
constexpr uint64_t BitOf(Feature feature) {
  return uint64_t{1} << static_cast<int>(feature);
}
inline constexpr uint64_t kOwnFeatures =
    BitOf(Feature::kFormat2) | BitOf(Feature::kRemoteEdges);

struct Member {
  bool Has(Feature feature) const { return (features & BitOf(feature)) != 0; }

  // Its etcd lease, so each joining has a new one.
  int64_t id = 0;
  std::string address;
  // The revision at which it joined.
  int64_t joined = 0;
  uint64_t features = 0;
};

// The same for lists of the same members, and never zero.
uint64_t FingerprintOf(const std::vector<Member>& members);

// The members at one revision, and their slots by rendezvous hashing: a slot
// goes to the address that scores highest for it. So a slot moves only to a
// member that joins, or from one that leaves.
class View {
 public:
  View() = default;
  explicit View(std::vector<Member> members, int64_t revision = 0);

  // One at which these were the members. A later view has a greater one.
  int64_t revision() const { return revision_; }

  uint64_t fingerprint() const { return fingerprint_; }
  const std::vector<Member>& members() const { return members_; }
  bool Has(int64_t member) const;
  // May turn false again, when a server of an earlier release joins.
  bool EveryMemberHas(Feature feature) const;

  // Requires: there is a member.
  const Member& OwnerOf(size_t slot) const { return members_[owners_[slot]]; }
  bool Owns(int64_t member, size_t slot) const {
    return slot < owners_.size() && OwnerOf(slot).id == member;
  }

 private:
  std::vector<Member> members_;
  int64_t revision_ = 0;
  uint64_t fingerprint_ = 1;
  std::vector<uint32_t> owners_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_MEMBERSHIP_SLOTS_H_
