#include "service/cluster/routing/cluster_listings.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "common/status_macros.h"
#include "storage/observe/observations.h"

namespace depcache::service::cluster {
namespace {

absl::Status CheckAllCanList(const View& view) {
  if (view.EveryMemberHas(Feature::kFormat2)) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "a member is of a release that lacks this call; upgrade it");
}

// A cluster's page token: "FINGERPRINT-MEMBER-THAT_MEMBERS_TOKEN".
struct ListingPlace {
  std::string Token(const View& view) const {
    return absl::StrCat(view.fingerprint(), "-", member, "-", token);
  }

  size_t member = 0;
  std::string token;
};

absl::StatusOr<ListingPlace> PlaceOf(const std::string& token,
                                     const View& view) {
  ListingPlace place;
  if (token.empty()) return place;
  const std::vector<std::string> parts =
      absl::StrSplit(token, absl::MaxSplits('-', 2));
  uint64_t fingerprint = 0;
  if (parts.size() != 3 || !absl::SimpleAtoi(parts[0], &fingerprint) ||
      !absl::SimpleAtoi(parts[1], &place.member)) {
    return absl::InvalidArgumentError("page_token is malformed");
  }
  if (fingerprint != view.fingerprint() ||
      place.member >= view.members().size()) {
    return absl::FailedPreconditionError(
        "the members have changed since page_token was issued; list from the "
        "start");
  }
  place.token = parts[2];
  return place;
}

// Equals are ordered by name, so that they keep their places between calls.
template <typename Entry, typename Measure, typename Name>
void KeepGreatest(google::protobuf::RepeatedPtrField<Entry>& list, int length,
                  Measure measure, Name name) {
  std::sort(list.pointer_begin(), list.pointer_end(),
            [&](const Entry* a, const Entry* b) {
              return (a->*measure)() != (b->*measure)()
                         ? (a->*measure)() > (b->*measure)()
                         : (a->*name)() < (b->*name)();
            });
  while (list.size() > length) list.RemoveLast();
}

// No key is on two members, and each member counts all the invalidations.
v1::GetTopResponse MergeTops(const std::vector<std::string>& replies,
                             int length) {
  v1::GetTopResponse merged;
  merged.ParseFromString(replies.front());
  for (size_t i = 1; i < replies.size(); ++i) {
    v1::GetTopResponse top;
    top.ParseFromString(replies[i]);
    merged.mutable_hottest()->MergeFrom(top.hottest());
    merged.mutable_largest()->MergeFrom(top.largest());
    merged.set_examined(merged.examined() + top.examined());
  }
  merged.set_examined(merged.examined() / static_cast<double>(replies.size()));
  KeepGreatest(*merged.mutable_hottest(), length, &v1::Rate::per_second,
               &v1::Rate::name);
  KeepGreatest(*merged.mutable_largest(), length, &v1::ListedKey::size,
               &v1::ListedKey::key);
  return merged;
}

}  // namespace

Task<absl::StatusOr<v1::ListKeysResponse>> ListKeysInCluster(
    Forwarder& forwarder, v1::ListKeysRequest request) {
  const std::string token = request.page_token();
  std::string next_member;
  std::string this_member;
  const Forwarder::Choose choose =
      [&](const View& view,
          std::string& piece) -> absl::StatusOr<std::vector<Member>> {
    absl::StatusOr<ListingPlace> place = PlaceOf(token, view);
    DEPCACHE_RETURN_IF_ERROR(place.status());
    DEPCACHE_RETURN_IF_ERROR(CheckAllCanList(view));
    request.set_page_token(place->token);
    piece = request.SerializeAsString();
    this_member = ListingPlace{place->member, ""}.Token(view);
    next_member = place->member + 1 == view.members().size()
                      ? ""
                      : ListingPlace{place->member + 1, ""}.Token(view);
    return std::vector<Member>{view.members()[place->member]};
  };
  const auto replies = co_await forwarder.Ask(peer::KIND_LIST_KEYS, choose);
  if (!replies.ok()) co_return replies.status();
  v1::ListKeysResponse page;
  page.ParseFromString(replies->front());
  page.set_next_page_token(page.next_page_token().empty()
                               ? next_member
                               : this_member + page.next_page_token());
  co_return page;
}

Task<absl::StatusOr<v1::GetTopResponse>> GetTopInCluster(
    Forwarder& forwarder, v1::GetTopRequest request) {
  const Forwarder::Choose choose =
      [&](const View& view,
          std::string& piece) -> absl::StatusOr<std::vector<Member>> {
    DEPCACHE_RETURN_IF_ERROR(CheckAllCanList(view));
    piece = request.SerializeAsString();
    return view.members();
  };
  const auto replies = co_await forwarder.Ask(peer::KIND_GET_TOP, choose);
  if (!replies.ok()) co_return replies.status();
  co_return MergeTops(*replies, request.limit() == 0
                                    ? int{storage::kDefaultTopLength}
                                    : request.limit());
}

}  // namespace depcache::service::cluster
