#include "service/cluster/edges/questions.h"

#include <map>
#include <numeric>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "storage/limits.h"

namespace depcache::service::cluster {
namespace {

using storage::Duration;
using storage::Instant;

// Members' clocks have nothing in common, so times travel as durations. The
// asker counts them from when it asked, which errs toward a miss.
void WriteStanding(const storage::Standing& from, Instant now,
                   peer::Standing& to) {
  if (from.fate.IsDead(now)) return;
  to.set_version(from.version);
  if (!from.fate.IsLive(now)) {
    to.mutable_stale()->set_age_nanos((now - from.fate.stale_since).count());
    to.mutable_stale()->set_left_nanos((from.fate.dead_at - now).count());
  }
  for (const storage::ItemId& item : from.rests_on)
    WriteItemId(item, *to.add_rests_on());
}

storage::Standing ReadStanding(const peer::Standing& from, Instant asked) {
  if (from.version() == 0) return {};
  storage::Standing standing{from.version(), storage::Fate{}};
  if (from.has_stale()) {
    standing.fate = {
        asked - Duration(from.stale().age_nanos()),
        storage::After(asked, Duration(from.stale().left_nanos()))};
  }
  for (const peer::ItemId& item : from.rests_on())
    standing.rests_on.push_back(ReadItemId(item));
  return standing;
}

// The questions for one call, by index.
struct Inquiry {
  const Member* owner;
  std::vector<size_t> indexes{};
};

std::vector<Inquiry> SplitByOwner(const View& view, const Questions& questions,
                                  const std::vector<size_t>& indexes) {
  std::vector<Inquiry> inquiries;
  std::map<const Member*, size_t> open;
  for (const size_t i : indexes) {
    const Member* owner = &view.OwnerOf(SlotOf(questions[i].item.key));
    if (!open.contains(owner) ||
        inquiries[open[owner]].indexes.size() == storage::kMaxPerRequest) {
      open[owner] = inquiries.size();
      inquiries.push_back({owner});
    }
    inquiries[open[owner]].indexes.push_back(i);
  }
  return inquiries;
}

void SendInquiry(LocalMember& local, int64_t self, const Inquiry& inquiry,
                 const Questions& questions,
                 storage::Callback<peer::CheckResponse> done) {
  peer::CheckRequest request;
  for (const size_t i : inquiry.indexes) {
    peer::Question& question = *request.add_questions();
    WriteItemId(questions[i].item, *question.mutable_item());
    question.set_new_edge(questions[i].new_edge);
  }
  if (inquiry.owner->id != self)
    return local.peers.Check(*inquiry.owner, std::move(request),
                             std::move(done));
  request.set_member(self);
  done(AnswerQuestions(local, request));
}

absl::Status CannotCheck(const storage::Question& question,
                         absl::string_view why) {
  return absl::UnavailableError(absl::StrCat("cannot check the dependency ",
                                             storage::Quote(question.item.key),
                                             ": ", why));
}

}  // namespace

Task<Standings> AskMembers(LocalMember& local, Questions questions) {
  const auto deadline = AppliedRevision::Clock::now() + kRoutingPatience;
  Standings standings(questions.size());
  std::vector<size_t> waiting(questions.size());
  std::iota(waiting.begin(), waiting.end(), 0);
  size_t bytes = 0;
  while (true) {
    const ServingState::Place place = local.serving.place();
    if (!place.view->Has(place.self)) {
      for (const size_t i : waiting)
        standings[i] = CannotCheck(questions[i], "this member has left");
      co_return standings;
    }
    const std::vector<Inquiry> inquiries =
        SplitByOwner(*place.view, questions, waiting);
    const Instant asked = local.cache.options().clock->Now();
    Gather<absl::StatusOr<peer::CheckResponse>> answers;
    for (const Inquiry& inquiry : inquiries)
      SendInquiry(local, place.self, inquiry, questions, answers.Add());
    co_await answers.All();

    waiting.clear();
    for (size_t call = 0; call < inquiries.size(); ++call) {
      const absl::StatusOr<peer::CheckResponse>& answer = answers[call];
      int at = 0;
      for (const size_t i : inquiries[call].indexes) {
        if (answer.ok() && at < answer->standings_size()) {
          standings[i] = ReadStanding(answer->standings(at++), asked);
          bytes += AnswerBytes(*standings[i]);
          continue;
        }
        standings[i] = CannotCheck(
            questions[i], answer.ok() ? "its owner has too much to tell"
                                      : answer.status().message());
        if (answer.ok() || absl::IsAborted(answer.status()))
          waiting.push_back(i);
      }
    }
    if (waiting.empty()) co_return standings;
    if (bytes > kMaxAnswerBytes) {
      for (const size_t i : waiting) standings[i] = TooFarToCheck();
      co_return standings;
    }
    const bool in_time = co_await local.applied.Pause(deadline);
    if (!in_time) co_return standings;
  }
}

absl::StatusOr<peer::CheckResponse> AnswerQuestions(
    LocalMember& local, const peer::CheckRequest& request) {
  peer::CheckResponse response;
  const absl::Status status =
      local.serving.WhileServing([&](int64_t self, const View& view) {
        if (request.member() != self) return MembersAreChanging();
        size_t bytes = 0;
        for (const peer::Question& question : request.questions()) {
          if (bytes > storage::kMaxMessageBytes / 2) break;
          if (!view.Owns(self, SlotOf(question.item().key())))
            return MembersAreChanging();
          const storage::Standing standing = local.cache.remote().Answer(
              {ReadItemId(question.item()), question.new_edge()});
          peer::Standing& written = *response.add_standings();
          WriteStanding(standing, local.cache.options().clock->Now(), written);
          bytes += written.ByteSizeLong();
        }
        return absl::OkStatus();
      });
  DEPCACHE_RETURN_IF_ERROR(AsOwner(status));
  return response;
}

}  // namespace depcache::service::cluster
