#include "clients/cpp/src/probe.h"

#include <algorithm>
#include <list>
#include <utility>

namespace depcache::internal {
namespace {

struct Question {
  Question(LinkPtr asked, Deadline deadline, grpc::CompletionQueue& events)
      : link(std::move(asked)),
        exchange(*link, check.request(), deadline, events) {}

  LinkPtr link;
  HealthCheck check;
  Exchange exchange;
};

void Note(const Question& question, Finding& finding) {
  absl::Status status = question.exchange.status();
  if (absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status)) {
    if (!absl::IsDeadlineExceeded(finding.error)) {
      finding.error = std::move(status);
    }
    return;
  }
  // Any other error is an answer, as from a proxy without a health service.
  finding.serving = !status.ok() || question.check.serving();
  if (finding.serving || !finding.link) finding.link = question.link;
}

}  // namespace

Finding Probe(const Search& search) {
  grpc::CompletionQueue events;
  std::list<Question> questions;
  size_t ended = 0;
  Deadline dial_at = DeadlineAfter(search.patience);
  Deadline give_up = kNever;
  Finding finding;
  if (search.known) {
    questions.emplace_back(
        search.known, DeadlineAfter(search.patience + search.timeout), events);
  }
  while (!search.cancelled && Now() < give_up) {
    const bool all_ended = ended == questions.size();
    if (all_ended && dial_at == kNever) break;
    if (all_ended || Now() >= dial_at) {
      dial_at = kNever;
      for (const std::string& address : search.addresses) {
        questions.emplace_back(search.dialer.Dial(address),
                               DeadlineAfter(search.timeout), events);
      }
    }
    const Exchange* const exchange = NextEnded(
        events, std::min({dial_at, give_up, DeadlineAfter(kWaitSlice)}));
    if (exchange == nullptr) continue;
    ++ended;
    for (const Question& question : questions) {
      if (&question.exchange == exchange) Note(question, finding);
    }
    if (!finding.link) continue;
    if (finding.serving || search.any_answer_will_do) break;
    give_up = std::min(give_up, DeadlineAfter(search.patience));
  }
  for (Question& question : questions) question.exchange.Cancel();
  Drain(events);
  return finding;
}

}  // namespace depcache::internal
