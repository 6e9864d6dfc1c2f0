#include "service/cluster/edges/checker.h"

#include <algorithm>
#include <set>
#include <utility>

#include "service/cluster/membership/slots.h"

namespace depcache::service::cluster {
namespace {

// So that the pieces of a large batch do not pass a check's limits together.
constexpr size_t kQuestionsPerCheck = 2000;

void AddQuestions(std::vector<storage::ItemId> items, Questions& questions) {
  for (storage::ItemId& item : items) questions.push_back({std::move(item)});
}

}  // namespace

bool InvolvesRemoteEdge(const storage::RemoteEdges& edges, const Needs& needs) {
  const auto has_ancestor = [&](const std::string& key) {
    return edges.HasRemoteAncestor(SlotOf(key), key);
  };
  return std::ranges::any_of(needs.keys, has_ancestor) ||
         std::ranges::any_of(
             needs.depends_on, [&](const storage::ItemId& item) {
               return SlotOf(item.key) != SlotOf(needs.dependent) ||
                      has_ancestor(item.key);
             });
}

Checker::Checker(storage::RemoteEdges& edges, AskOwners ask)
    : edges_(edges), ask_(std::move(ask)), ticket_(edges.TakeTicket()) {}

Questions Checker::AboutKeys(const Needs& needs) {
  Questions questions;
  for (const std::string& key : needs.keys)
    AddQuestions(edges_.Unchecked(key, ticket_), questions);
  return questions;
}

// Another call's check does not serve here, as it would not show a cycle.
Questions Checker::AboutDependencies(const Needs& needs) {
  Questions questions;
  for (const storage::ItemId& item : needs.depends_on) {
    if (SlotOf(item.key) != SlotOf(needs.dependent)) {
      questions.push_back({item, /*new_edge=*/true});
    } else {
      AddQuestions(edges_.Unchecked(item.key, storage::kLastTicket), questions);
    }
  }
  return questions;
}

Checker::Verdict Checker::Judge(const Needs& needs) {
  for (const storage::Question& question : AboutKeys(needs)) {
    const Ancestry::Finding* finding = ancestry_.Find(question);
    if (finding != nullptr && absl::IsOutOfRange(finding->status) &&
        !needs.depends_on.empty()) {
      return {absl::ResourceExhaustedError(finding->status.message())};
    }
    if (finding == nullptr || finding->known() ||
        absl::IsOutOfRange(finding->status)) {
      return {.needs_check = true};
    }
    return {finding->status};
  }
  const Questions questions = AboutDependencies(needs);
  if (questions.empty()) return {};
  for (const storage::Question& question : questions) {
    const Ancestry::Finding* finding = ancestry_.Find(question);
    if (finding == nullptr) return {.needs_check = true};
    if (finding->known()) continue;
    return {absl::IsOutOfRange(finding->status)
                ? absl::ResourceExhaustedError(finding->status.message())
                : finding->status};
  }
  return {.inputs = InputsFor(needs, questions)};
}

storage::RemoteInputs Checker::InputsFor(const Needs& needs,
                                         const Questions& questions) const {
  storage::RemoteInputs inputs{.ticket = ticket_};
  for (const storage::Question& question : questions) {
    const Ancestry::Finding& finding = *ancestry_.Find(question);
    if (question.new_edge && finding.fate == storage::Fate{})
      inputs.live[question.item] = finding.version;
  }
  const size_t slot = SlotOf(needs.dependent);
  for (storage::ItemId& item : ancestry_.Closure(questions)) {
    if (SlotOf(item.key) == slot) inputs.returns.push_back(std::move(item));
  }
  return inputs;
}

Task<bool> Checker::Check(absl::Span<const Needs> pieces) {
  std::set<storage::Question> distinct;
  for (const Needs& needs : pieces) {
    if (distinct.size() >= kQuestionsPerCheck) break;
    for (auto& each : AboutKeys(needs)) distinct.insert(std::move(each));
    for (auto& each : AboutDependencies(needs))
      distinct.insert(std::move(each));
  }
  const Questions questions(distinct.begin(), distinct.end());
  ancestry_ = co_await Ancestry::Trace(questions, ask_);
  // The limits are for one piece, not for several together.
  const bool too_far =
      std::ranges::any_of(questions, [&](const storage::Question& question) {
        return absl::IsOutOfRange(ancestry_.Find(question)->status);
      });
  if (too_far && pieces.size() > 1)
    co_return co_await Check(pieces.first(pieces.size() / 2));
  for (const storage::Question& question : questions) {
    const Ancestry::Finding& finding = *ancestry_.Find(question);
    if (question.new_edge) continue;
    if (finding.known()) {
      edges_.Learn(question.item, finding.fate, ticket_);
    } else if (absl::IsOutOfRange(finding.status) &&
               pieces.front().depends_on.empty()) {
      // Nobody could ever read what depends on it.
      edges_.Learn(question.item, storage::Fate::Dead(), ticket_);
    }
  }
  co_return true;
}

}  // namespace depcache::service::cluster
