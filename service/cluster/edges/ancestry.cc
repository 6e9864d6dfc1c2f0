#include "service/cluster/edges/ancestry.h"

#include <numeric>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"

namespace depcache::service::cluster {

size_t AnswerBytes(const storage::Standing& standing) {
  size_t bytes = 0;
  for (const storage::ItemId& item : standing.rests_on)
    bytes += sizeof(item) + item.key.size();
  return bytes;
}

absl::Status TooFarToCheck() {
  return absl::OutOfRangeError(absl::StrCat(
      "depends_on leads through too many keys of other slots; the limit is ",
      kMaxHops, " in a row and ", kMaxRemoteAncestors, " in all, named in ",
      kMaxAnswerBytes,
      " bytes. Give keys that belong together the same part in braces"));
}

Task<Ancestry> Ancestry::Trace(Questions questions, AskOwners ask) {
  Ancestry ancestry;
  std::vector<Record>& records = ancestry.records_;
  for (storage::Question& each : questions) ancestry.Meet(std::move(each));
  size_t answered = 0;
  size_t bytes = 0;
  for (size_t hops = 0;
       hops < kMaxHops && answered < records.size() &&
       records.size() <= kMaxRemoteAncestors && bytes <= kMaxAnswerBytes;
       ++hops) {
    Questions round;
    for (size_t i = answered; i < records.size(); ++i)
      round.push_back(records[i].question);
    Standings standings = co_await ask(std::move(round));
    for (auto& standing : standings) {
      if (standing.ok()) bytes += AnswerBytes(*standing);
      ancestry.Take(answered++, std::move(standing));
    }
  }
  while (answered < records.size()) ancestry.Take(answered++, TooFarToCheck());
  ancestry.PassFindingsDown();
  co_return std::move(ancestry);
}

const Ancestry::Finding* Ancestry::Find(
    const storage::Question& question) const {
  const auto found = indexes_.find(question);
  return found == indexes_.end() ? nullptr : &records_[found->second].finding;
}

std::vector<storage::ItemId> Ancestry::Closure(
    const Questions& questions) const {
  std::vector<storage::ItemId> items;
  std::set<size_t> seen;
  std::vector<size_t> stack;
  for (const storage::Question& each : questions)
    stack.push_back(indexes_.at(each));
  while (!stack.empty()) {
    const size_t index = stack.back();
    stack.pop_back();
    if (!seen.insert(index).second) continue;
    const Record& record = records_[index];
    items.push_back({record.question.item.key, record.finding.version});
    stack.insert(stack.end(), record.rests_on.begin(), record.rests_on.end());
  }
  return items;
}

size_t Ancestry::Meet(storage::Question question) {
  const auto [at, added] = indexes_.try_emplace(question, records_.size());
  if (added) records_.push_back({std::move(question)});
  return at->second;
}

void Ancestry::Take(size_t index, absl::StatusOr<storage::Standing> standing) {
  if (!standing.ok()) {
    records_[index].finding.status = standing.status();
    return;
  }
  records_[index].finding.version = standing->version;
  records_[index].finding.fate = standing->fate;
  for (storage::ItemId& item : standing->rests_on) {
    const size_t ancestor = Meet({std::move(item)});
    records_[index].rests_on.push_back(ancestor);
    records_[ancestor].supports.push_back(index);
  }
}

void Ancestry::PassFindingsDown() {
  // The farthest come first, so most records are looked at once.
  std::vector<size_t> stack(records_.size());
  std::iota(stack.begin(), stack.end(), 0);
  while (!stack.empty()) {
    const Record& from = records_[stack.back()];
    stack.pop_back();
    for (const size_t index : from.supports) {
      Finding& to = records_[index].finding;
      const storage::Fate fate = to.fate.And(from.finding.fate);
      if (fate == to.fate && (!to.status.ok() || from.finding.status.ok()))
        continue;
      to.fate = fate;
      to.status.Update(from.finding.status);
      stack.push_back(index);
    }
  }
}

}  // namespace depcache::service::cluster
