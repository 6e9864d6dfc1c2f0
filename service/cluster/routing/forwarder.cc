#include "service/cluster/routing/forwarder.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <optional>
#include <utility>

#include "storage/limits.h"
#include "storage/page_token.h"

namespace depcache::service::cluster {
namespace {

using Answers = Gather<absl::StatusOr<peer::ForwardResponse>>;

// ABORTED is between members. A client should hear that it may try again.
absl::Status ForClient(const absl::Status& status) {
  return absl::IsAborted(status) ? absl::UnavailableError(status.message())
                                 : status;
}

absl::Status CheckReplies(const absl::StatusOr<peer::ForwardResponse>& answer,
                          size_t count) {
  if (!answer.ok() || std::cmp_equal(answer->replies_size(), count))
    return answer.status();
  return absl::InternalError(
      "a member answered with the wrong number of replies");
}

absl::Status StatusOf(const peer::Failure& failure) {
  return {static_cast<absl::StatusCode>(failure.code()), failure.message()};
}

// Matches beyond the earliest place where a member's page stopped wait for the
// next page, as that member may have more before them.
absl::StatusOr<v1::QueryDimensionResponse> MergePages(
    const v1::QueryDimensionRequest& request,
    const std::vector<std::string>& replies) {
  storage::DimensionQuery query{
      .axis =
          request.has_first() ? storage::Axis::kFirst : storage::Axis::kSecond,
      .part = request.has_first() ? request.first() : request.second()};
  std::vector<std::string> matches;
  std::optional<std::string> stop;
  for (const std::string& reply : replies) {
    v1::QueryDimensionResponse page;
    page.ParseFromString(reply);
    matches.insert(matches.end(), page.matches().begin(), page.matches().end());
    if (page.next_page_token().empty()) continue;
    query.page_token = page.next_page_token();
    const absl::StatusOr<std::string> after = storage::ParsePageToken(query);
    if (!after.ok()) return after.status();
    if (!stop || *after < *stop) stop = *after;
  }
  std::sort(matches.begin(), matches.end());
  matches.erase(std::unique(matches.begin(), matches.end()), matches.end());
  if (stop)
    matches.erase(std::upper_bound(matches.begin(), matches.end(), *stop),
                  matches.end());
  const size_t size = request.page_size() == 0 ? storage::kDefaultPageSize
                                               : request.page_size();
  if (matches.size() > size) {
    matches.resize(size);
    stop = matches.back();
  }
  v1::QueryDimensionResponse response;
  for (std::string& match : matches) response.add_matches(std::move(match));
  if (stop) response.set_next_page_token(storage::MakePageToken(query, *stop));
  return response;
}

}  // namespace

void Forwarder::Send(const Member& to, int64_t self,
                     peer::ForwardRequest request,
                     storage::Callback<peer::ForwardResponse> done) {
  if (to.id != self)
    return local_.peers.Forward(to, std::move(request), std::move(done));
  request.set_member(self);
  Spawn(owner_.Run(std::move(request)), std::move(done));
}

Task<Replies> Forwarder::Deliver(peer::Kind kind, Rights rights,
                                 std::vector<Piece> pieces, size_t room) {
  const auto deadline = AppliedRevision::Clock::now() + kRoutingPatience;
  Replies replies(pieces.size());
  std::vector<size_t> waiting(pieces.size());
  std::iota(waiting.begin(), waiting.end(), 0);
  while (true) {
    const ServingState::Place place = local_.serving.place();
    if (!place.view->Has(place.self)) {
      for (const size_t i : waiting)
        replies[i] = absl::UnavailableError("this member has left the cluster");
      co_return replies;
    }
    std::map<const Member*, std::vector<size_t>> groups;
    for (const size_t i : waiting)
      groups[&place.view->OwnerOf(pieces[i].slot)].push_back(i);

    Answers answers;
    for (const auto& [member, group] : groups) {
      peer::ForwardRequest request;
      request.set_kind(kind);
      request.set_room(room);
      request.set_may_write(rights >= Rights::kReadWrite);
      for (const size_t i : group) {
        request.add_pieces(pieces[i].bytes);
        request.add_slots(static_cast<uint32_t>(pieces[i].slot));
      }
      Send(*member, place.self, std::move(request), answers.Add());
    }
    co_await answers.All();

    waiting.clear();
    size_t next = 0;
    for (const auto& [member, group] : groups) {
      absl::StatusOr<peer::ForwardResponse>& answer = answers[next++];
      const absl::Status status = CheckReplies(answer, group.size());
      for (size_t at = 0; at < group.size(); ++at) {
        if (status.ok()) {
          replies[group[at]] =
              std::move(*answer->mutable_replies(static_cast<int>(at)));
        } else {
          replies[group[at]] = ForClient(status);
        }
      }
      if (absl::IsAborted(status))
        waiting.insert(waiting.end(), group.begin(), group.end());
      if (!status.ok()) continue;
      for (const peer::Failure& failure : answer->failures()) {
        if (failure.piece() >= group.size()) continue;
        replies[group[failure.piece()]] = ForClient(StatusOf(failure));
        if (absl::IsAborted(StatusOf(failure)))
          waiting.push_back(group[failure.piece()]);
      }
    }
    if (waiting.empty()) co_return replies;
    const bool in_time = co_await local_.applied.Pause(deadline);
    if (!in_time) co_return replies;
  }
}

Task<absl::StatusOr<std::vector<std::string>>> Forwarder::Ask(
    peer::Kind kind, const Choose& choose) {
  const auto deadline = AppliedRevision::Clock::now() + kRoutingPatience;
  while (true) {
    const ServingState::Place place = local_.serving.place();
    if (place.view->members().empty())
      co_return absl::UnavailableError("the cluster has no members");
    peer::ForwardRequest forward;
    forward.set_kind(kind);
    forward.set_view(place.view->fingerprint());
    const auto members = choose(*place.view, *forward.add_pieces());
    if (!members.ok()) co_return members.status();
    Answers answers;
    for (const Member& member : *members)
      Send(member, place.self, forward, answers.Add());
    co_await answers.All();

    absl::Status status;
    std::vector<std::string> replies;
    for (size_t i = 0; i < members->size() && status.ok(); ++i) {
      status = CheckReplies(answers[i], 1);
      if (status.ok())
        replies.push_back(std::move(*answers[i]->mutable_replies(0)));
    }
    if (status.ok()) co_return replies;
    if (!absl::IsAborted(status)) co_return status;
    const bool in_time = co_await local_.applied.Pause(deadline);
    if (!in_time) co_return ForClient(status);
  }
}

Task<absl::StatusOr<v1::QueryDimensionResponse>> Forwarder::Query(
    v1::QueryDimensionRequest request) {
  const Choose all = [&](const View& view, std::string& piece) {
    piece = request.SerializeAsString();
    return view.members();
  };
  const auto replies = co_await Ask(peer::KIND_QUERY_DIMENSION, all);
  if (!replies.ok()) co_return replies.status();
  co_return MergePages(request, *replies);
}

}  // namespace depcache::service::cluster
