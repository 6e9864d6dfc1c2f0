#include "tests/model/model.h"

#include <algorithm>
#include <charconv>
#include <utility>

namespace depcache::model {
namespace {

using storage::Cause;
using storage::Duration;
using storage::SetMode;
using storage::SetOutcome;
using storage::Version;

bool NamesItself(const Operation& op) {
  return std::ranges::count(op.inputs, op.key, &Input::key) > 0;
}

// An absent time is never.
std::optional<Duration> Earlier(std::optional<Duration> a,
                                std::optional<Duration> b) {
  if (a && b) return std::min(a, b);
  return a ? a : b;
}

}  // namespace

std::optional<Duration> Model::Item::end() const {
  return Earlier(deadline, grace_end);
}

const Model::Item* Model::Get(const std::string& key,
                              Duration max_staleness) const {
  const auto found = items_.find(key);
  if (found == items_.end() || found->second.evicted) return nullptr;
  const Item& item = found->second;
  return !item.stale_since || now_ - *item.stale_since < max_staleness
             ? &item
             : nullptr;
}

Model::Item* Model::Live(const std::string& key) {
  return Get(key) == nullptr ? nullptr : &items_.at(key);
}

bool Model::MustBeKept(const std::string& key) const {
  const auto has_value = [&](const std::string& name) {
    return !items_.at(name).evicted;
  };
  return has_value(key) || std::ranges::any_of(Dependents(key), has_value);
}

bool Model::IsTrueReason(const std::string& key, const Reason& reason) const {
  return remains_.contains(key) && remains_.at(key).reasons.contains(reason);
}

Version Model::Resolve(const std::string& key, Guess guess) const {
  if (guess == Guess::kNone) return 0;
  const bool known = guess == Guess::kLastSeen && last_seen_.contains(key);
  return known ? last_seen_.at(key) : 1;
}

bool Model::AcceptVersion(const std::string& key, Version version) {
  Item& item = items_.at(key);
  if (item.version != 0) return version == item.version;
  if (version <= item.floor || versions_seen_.contains(version)) return false;
  item.version = last_seen_[key] = version;
  versions_seen_.insert(version);
  return version <= storage::kMaxVersion;
}

std::optional<Duration> Model::Deadline(Duration ttl) const {
  if (ttl == Duration::zero()) return std::nullopt;
  return now_ + ttl;
}

std::set<std::string> Model::Dependents(const std::string& key) const {
  std::set<std::string> found;
  for (std::vector<std::string> todo = {key}; !todo.empty();) {
    const std::string input = std::move(todo.back());
    todo.pop_back();
    for (const auto& [other, item] : items_) {
      if (item.inputs.contains(input) && found.insert(other).second) {
        todo.push_back(other);
      }
    }
  }
  return found;
}

template <typename Predicate>
std::vector<std::string> Model::KeysEverStored(Predicate test) const {
  std::vector<std::string> keys;
  for (const auto& [key, remains] : remains_) {
    if (test(key, items_.contains(key) ? items_.at(key) : remains.item))
      keys.push_back(key);
  }
  return keys;
}

void Model::Blame(const std::string& input) {
  for (const std::string& key :
       KeysEverStored([&](const std::string& /*key*/, const Item& item) {
         return item.inputs.contains(input);
       })) {
    remains_[key].reasons.emplace(Cause::kDependency, input);
  }
}

void Model::KillDependents(const std::string& key) {
  Blame(key);
  for (const std::string& dependent : Dependents(key)) {
    Blame(dependent);
    remains_[dependent].item = std::move(items_.extract(dependent).mapped());
  }
}

void Model::Kill(const std::string& key) {
  if (!items_.contains(key)) return;
  KillDependents(key);
  // On a cycle it has gone with its dependents.
  if (auto node = items_.extract(key))
    remains_[key].item = std::move(node.mapped());
}

void Model::MakeStale(const std::string& key, Duration grace) {
  if (!items_.contains(key)) return;
  std::set<std::string> keys = Dependents(key);
  keys.insert(key);
  for (const std::string& each : keys) {
    Item& item = items_.at(each);
    item.stale_since = item.stale_since.value_or(now_);
    item.grace_end =
        std::min(item.grace_end.value_or(Duration::max()), now_ + grace);
    Blame(each);
  }
}

bool Model::InputsAreCurrent(const Operation& op) const {
  return std::ranges::all_of(op.inputs, [&](const Input& input) {
    const Item* item = Get(input.key);
    return item != nullptr &&
           (input.version == Guess::kNone ||
            Resolve(input.key, input.version) == item->version);
  });
}

bool Model::HasDependentAsInput(const Operation& op) const {
  const std::set<std::string> dependents = Dependents(op.key);
  return std::ranges::any_of(op.inputs, [&](const Input& input) {
    return dependents.contains(input.key);
  });
}

bool Model::Miss(const std::string& key, std::string_view token,
                 Duration lease) {
  const bool granted = lease > Duration::zero() && !IsLeased(key);
  fills_.Keep(key, {.text = std::string(token),
                    .last_write = *versions_seen_.rbegin(),
                    .last_invalidation = ledger_.latest(),
                    .was_granted = granted,
                    .lease_end = granted ? now_ + lease : Duration::zero()});
  return granted;
}

std::string Model::TokenText(const Operation& op) {
  const Fills::Token* token = fills_.Find(op);
  return token == nullptr ? "" : token->text;
}

bool Model::ReleaseLease(const Operation& op) {
  Fills::Token* token = fills_.Find(op);
  return token != nullptr && now_ < std::exchange(token->lease_end, {});
}

bool Model::IsStaleFill(const Operation& op, const Fills::Token& token,
                        bool prefer_stale_fill) const {
  if (token.spoiled || ledger_.HitsAfter(op, token.last_invalidation))
    return true;
  return std::ranges::any_of(op.inputs, [&](const Input& input) {
    if (input.version != Guess::kNone) return false;
    const Item* item = Get(input.key);
    return item == nullptr ? prefer_stale_fill
                           : item->version > token.last_write;
  });
}

SetOutcome Model::Judge(const Operation& op) const {
  const Item* live = Get(op.key);
  const bool compares = op.if_version != Guess::kNone;
  if (live != nullptr && op.mode == SetMode::kAdd) return SetOutcome::kExists;
  if (live == nullptr && (op.mode == SetMode::kReplace || compares)) {
    return SetOutcome::kNotFound;
  }
  if (compares && live->version != Resolve(op.key, op.if_version)) {
    return SetOutcome::kVersionMismatch;
  }
  return InputsAreCurrent(op) ? SetOutcome::kStored
                              : SetOutcome::kDependencyMissing;
}

absl::StatusOr<SetOutcome> Model::Set(const Operation& op,
                                      const storage::SetResult& answer) {
  const bool prefer_stale_fill = answer.outcome == SetOutcome::kStaleFill;
  if (NamesItself(op)) return absl::InvalidArgumentError("");
  const Fills::Token* token = fills_.Find(op);
  const SetOutcome outcome =
      token != nullptr && IsStaleFill(op, *token, prefer_stale_fill)
          ? SetOutcome::kStaleFill
          : Judge(op);
  if (outcome != SetOutcome::kStored) {
    ReleaseLease(op);
    return outcome;
  }
  if (HasDependentAsInput(op)) return absl::FailedPreconditionError("");
  Store(op, token != nullptr, answer.version);
  return outcome;
}

void Model::Store(const Operation& op, bool has_token, Version given) {
  Item item;
  item.value = op.value;
  item.flags = op.flags;
  item.floor = *versions_seen_.rbegin();
  item.deadline = Deadline(op.duration);
  item.tags = {op.tags.begin(), op.tags.end()};
  for (const Input& input : op.inputs) item.inputs.insert(input.key);

  const auto old = items_.find(op.key);
  if (old != items_.end() && (has_token || op.mode == SetMode::kAdd) &&
      old->second.evicted && !old->second.stale_since &&
      old->second.value == op.value && old->second.flags == op.flags &&
      (MustBeKept(op.key) || given == old->second.version)) {
    // All that could have killed it without the eviction still can.
    Item& evicted = old->second;
    item.version = evicted.version;
    item.tags.merge(evicted.tags);
    item.inputs.merge(evicted.inputs);
    item.deadline = Earlier(item.deadline, evicted.deadline);
  } else {
    Kill(op.key);
  }
  items_[op.key] = std::move(item);
  remains_[op.key] = {};
  fills_.Spoil(op.key);
}

bool Model::Delete(const std::string& key) {
  const bool found = Get(key) != nullptr;
  if (items_.contains(key)) remains_[key].reasons.emplace(Cause::kDeleted, "");
  Kill(key);
  fills_.Spoil(key);
  return found;
}

bool Model::Touch(const std::string& key, Duration ttl) {
  Item* item = Live(key);
  if (item != nullptr) item->deadline = Deadline(ttl);
  return item != nullptr;
}

absl::StatusOr<std::optional<int64_t>> Model::Increment(const std::string& key,
                                                        int64_t delta) {
  Item* item = Live(key);
  if (item == nullptr) return std::nullopt;
  int64_t number = 0;
  const char* end = item->value.data() + item->value.size();
  const auto [rest, error] = std::from_chars(item->value.data(), end, number);
  if (error != std::errc() || rest != end) {
    return absl::FailedPreconditionError("");
  }
  if (__builtin_add_overflow(number, delta, &number)) {
    return absl::OutOfRangeError("");
  }
  item->value = std::to_string(number);
  item->version = 0;
  item->floor = *versions_seen_.rbegin();
  KillDependents(key);
  fills_.Spoil(key);
  return number;
}

absl::Status Model::AddTag(const Operation& op) {
  Item* item = Live(op.key);
  if (item == nullptr) return absl::NotFoundError("");
  item->tags.insert(op.tags.begin(), op.tags.end());
  return absl::OkStatus();
}

absl::Status Model::AddDependency(const Operation& op) {
  if (NamesItself(op)) return absl::InvalidArgumentError("");
  Item* item = Live(op.key);
  if (item == nullptr || !InputsAreCurrent(op)) return absl::NotFoundError("");
  if (cycles_ == storage::CyclePolicy::kReject && HasDependentAsInput(op)) {
    return absl::FailedPreconditionError("");
  }
  for (const Input& input : op.inputs) item->inputs.insert(input.key);
  return absl::OkStatus();
}

bool Model::Invalidate(const Operation& op, Version version) {
  const bool is_new = version > ledger_.latest();
  for (const Invalidation& entry : ledger_.Record(op, version, now_)) {
    for (const std::string& key :
         KeysEverStored([&](const std::string& name, const Item& item) {
           return entry.Hits(name, item.tags);
         })) {
      remains_[key].reasons.emplace(entry.scope, entry.name);
      if (entry.grace == Duration::zero()) {
        Kill(key);
      } else {
        MakeStale(key, entry.grace);
      }
    }
  }
  return is_new;
}

std::vector<std::string> Model::QueryDimension(const Operation& op) const {
  std::set<std::string> matches;
  for (const auto& [key, item] : items_) {
    if (Get(key) == nullptr) continue;
    const size_t period = key.find('.');
    // The generator's only way to break UTF-8 is this byte.
    if (period == key.npos || key.find('\xff') != key.npos) continue;
    std::string fixed = key.substr(0, period);
    std::string other = key.substr(period + 1);
    if (op.axis == storage::Axis::kSecond) std::swap(fixed, other);
    if (fixed == op.key && !other.empty()) matches.insert(other);
  }
  return {matches.begin(), matches.end()};
}

void Model::Advance(Duration by) {
  now_ += by;
  for (auto& [key, remains] : remains_) {
    const Item& item = items_.contains(key) ? items_.at(key) : remains.item;
    if (item.deadline && now_ >= *item.deadline)
      remains.reasons.emplace(Cause::kExpired, "");
    if (const auto end = item.end(); end && now_ >= *end) Kill(key);
  }
}

void Model::Evict(const std::string& key) {
  if (!items_.contains(key)) return;
  items_.at(key).evicted = true;
  remains_[key].reasons.emplace(Cause::kEvicted, "");
}

void Model::Restart(bool clean) {
  std::erase_if(items_, [&](const auto& entry) {
    return !clean || entry.second.stale_since;
  });
  ledger_.EndAllGrace();
  fills_.SpoilAll();
}

}  // namespace depcache::model
