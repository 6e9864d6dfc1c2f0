#include "tests/model/inspection_check.h"

#include <algorithm>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "tests/model/agreement.h"

namespace depcache::model {
namespace {

using storage::Inspection;
using storage::KeyState;
using storage::Relative;

enum class Direction { kDependencies, kDependents };

const char* StateName(KeyState state) {
  constexpr const char* kNames[] = {"absent", "live", "stale", "evicted"};
  return kNames[static_cast<size_t>(state)];
}

const char* CauseName(storage::Cause cause) {
  constexpr const char* kNames[] = {"expired",     "evicted",   "deleted",
                                    "overwritten", "tag",       "namespace",
                                    "flush",       "dependency"};
  return kNames[static_cast<size_t>(cause)];
}

KeyState StateOf(const Model::Item& item) {
  if (item.evicted) return KeyState::kEvicted;
  return item.stale_since ? KeyState::kStale : KeyState::kLive;
}

std::string Summary(const Inspection& inspection) {
  return absl::StrCat(
      StateName(inspection.state), inspection.leased ? " leased" : "",
      " version=", inspection.version, " bytes=", inspection.value_bytes,
      " flags=", inspection.flags, " tags=", DescribeNames(inspection.tags),
      " dependencies=", inspection.dependencies.direct_count, " left=",
      inspection.time_left ? absl::StrCat(inspection.time_left->count(), "ns")
                           : "forever");
}

void FillIn(const Model::Item& item, storage::Duration now,
            Inspection& expected) {
  expected.state = StateOf(item);
  expected.version = item.version;
  expected.value_bytes = item.evicted ? 0 : item.value.size();
  expected.flags = item.flags;
  expected.tags = {item.tags.begin(), item.tags.end()};
  expected.dependencies.direct_count = item.inputs.size();
  if (const auto end = item.end()) expected.time_left = *end - now;
}

// Whether a stale ancestor's TTL, which is final, ends `key` in `left`.
bool AncestorExpiresIn(const Model& model, const std::string& key,
                       storage::Duration left) {
  return std::ranges::any_of(model.items(), [&](const auto& entry) {
    const auto& [ancestor, item] = entry;
    return item.stale_since && item.deadline == model.now() + left &&
           model.Dependents(ancestor).contains(key);
  });
}

absl::Status CheckReason(const Model& model, const std::string& key,
                         const Inspection& actual) {
  if (!actual.reason) {
    // A death may be forgotten.
    if (actual.state == KeyState::kLive || actual.state == KeyState::kAbsent) {
      return absl::OkStatus();
    }
    return absl::InternalError("there is no reason");
  }
  const auto& [cause, culprit, age] = *actual.reason;
  if (model.IsTrueReason(key, {cause, culprit})) return absl::OkStatus();
  return absl::InternalError(
      absl::StrCat("the reason is untrue: ", CauseName(cause), " ",
                   storage::Quote(culprit)));
}

std::string EdgeText(const Relative& edge) {
  return absl::StrCat(edge.depth, ":", storage::Quote(edge.via), "-",
                      storage::Quote(edge.key), "@", edge.version, " ",
                      StateName(edge.state));
}

std::multiset<std::string> ExpectedEdges(const Model& model,
                                         const Operation& op,
                                         Direction direction) {
  std::multiset<std::string> edges;
  std::set<std::string> seen = {op.key};
  std::vector<std::string> level = {op.key};
  for (int32_t depth = 1; depth <= std::max<int64_t>(op.number, 1); ++depth) {
    for (const std::string& via : std::exchange(level, {})) {
      for (const auto& [key, item] : model.items()) {
        const bool linked =
            direction == Direction::kDependencies
                ? model.items().at(via).inputs.contains(key)
                : item.inputs.contains(via) && model.MustBeKept(key);
        if (!linked) continue;
        edges.insert(EdgeText({key, via, depth, StateOf(item), item.version}));
        if (seen.insert(key).second) level.push_back(key);
      }
    }
  }
  return edges;
}

absl::Status CheckEdges(const Model& model, const Operation& op,
                        Direction direction, const storage::Relatives& actual) {
  std::multiset<std::string> edges;
  for (const Relative& edge : actual.listed) {
    // The cache reclaims these when it likes.
    const bool leftover =
        edge.state == KeyState::kAbsent ||
        (edge.state == KeyState::kEvicted && model.items().contains(edge.key) &&
         !model.MustBeKept(edge.key));
    if (direction == Direction::kDependencies || !leftover) {
      edges.insert(EdgeText(edge));
    }
  }
  const auto list = [&](const std::multiset<std::string>& texts) {
    return absl::StrCat(
        direction == Direction::kDependencies ? "dependencies" : "dependents",
        " [", absl::StrJoin(texts, ", "), "]");
  };
  return Agree(list(edges), list(ExpectedEdges(model, op, direction)));
}

}  // namespace

absl::Status CheckInspection(const Model& model, const Operation& op,
                             const Inspection& actual) {
  const bool present =
      model.items().contains(op.key) &&
      (model.MustBeKept(op.key) || actual.state != KeyState::kAbsent);
  Inspection expected;
  expected.leased = model.IsLeased(op.key);
  if (present) FillIn(model.items().at(op.key), model.now(), expected);
  if (actual.time_left && actual.time_left < expected.time_left &&
      AncestorExpiresIn(model, op.key, *actual.time_left)) {
    expected.time_left = actual.time_left;
  }
  DEPCACHE_RETURN_IF_ERROR(Agree(Summary(actual), Summary(expected)));
  DEPCACHE_RETURN_IF_ERROR(CheckReason(model, op.key, actual));
  if (!present) return absl::OkStatus();
  DEPCACHE_RETURN_IF_ERROR(
      CheckEdges(model, op, Direction::kDependencies, actual.dependencies));
  return CheckEdges(model, op, Direction::kDependents, actual.dependents);
}

}  // namespace depcache::model
