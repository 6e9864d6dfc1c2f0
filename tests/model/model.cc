#include "tests/model/model.h"

#include <algorithm>
#include <charconv>
#include <utility>

namespace depcache::model {
namespace {

using storage::Duration;
using storage::SetMode;
using storage::SetOutcome;
using storage::Version;

std::string Trimmed(std::string name) {
  if (name.ends_with(":*")) name.pop_back();
  if (name.ends_with(":")) name.pop_back();
  return name;
}

bool Encloses(const std::string& space, const std::string& name) {
  return name == space || name.starts_with(space + ":");
}

bool NamesItself(const Operation& op) {
  return std::ranges::count(op.inputs, op.key, &Input::key) > 0;
}

}  // namespace

const Model::Item* Model::Get(const std::string& key) const {
  const auto found = items_.find(key);
  return found == items_.end() || found->second.evicted ? nullptr
                                                        : &found->second;
}

Model::Item* Model::Live(const std::string& key) {
  return Get(key) == nullptr ? nullptr : &items_.at(key);
}

std::vector<std::string> Model::LiveKeys() const {
  std::vector<std::string> keys;
  for (const auto& [key, item] : items_) {
    if (!item.evicted) keys.push_back(key);
  }
  return keys;
}

Version Model::Resolve(const std::string& key, Guess guess) const {
  if (guess == Guess::kNone) return 0;
  const bool known = guess == Guess::kLastSeen && last_seen_.contains(key);
  return known ? last_seen_.at(key) : 1;
}

bool Model::AcceptVersion(const std::string& key, Version version) {
  Item& item = items_.at(key);
  if (item.version != 0) return version == item.version;
  const bool is_new = version > item.floor && !versions_seen_.contains(version);
  const bool is_restored = version != 0 && version == item.alternative;
  if (!is_new && !is_restored) return false;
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

void Model::KillDependents(const std::string& key) {
  for (const std::string& dependent : Dependents(key)) items_.erase(dependent);
}

template <typename Predicate>
void Model::KillIf(Predicate doomed) {
  std::vector<std::string> keys;
  for (const auto& [key, item] : items_) {
    if (doomed(key, item)) keys.push_back(key);
  }
  for (const std::string& key : keys) Delete(key);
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

absl::StatusOr<SetOutcome> Model::Set(const Operation& op) {
  if (NamesItself(op)) return absl::InvalidArgumentError("");
  const Item* live = Get(op.key);
  const bool compares = op.if_version != Guess::kNone;
  if (live != nullptr && op.mode == SetMode::kAdd) return SetOutcome::kExists;
  if (live == nullptr && (op.mode == SetMode::kReplace || compares)) {
    return SetOutcome::kNotFound;
  }
  if (compares && live->version != Resolve(op.key, op.if_version)) {
    return SetOutcome::kVersionMismatch;
  }
  if (!InputsAreCurrent(op)) return SetOutcome::kDependencyMissing;
  if (HasDependentAsInput(op)) return absl::FailedPreconditionError("");
  Store(op);
  return SetOutcome::kStored;
}

void Model::Store(const Operation& op) {
  Item item;
  item.value = op.value;
  item.flags = op.flags;
  item.floor = *versions_seen_.rbegin();
  item.deadline = Deadline(op.duration);
  item.tags = {op.tags.begin(), op.tags.end()};
  for (const Input& input : op.inputs) item.inputs.insert(input.key);

  const auto old = items_.find(op.key);
  if (old != items_.end() && op.mode == SetMode::kAdd &&
      old->second.value == op.value && old->second.flags == op.flags) {
    // Only a live dependent obliges the cache to have kept the evicted record.
    const bool kept = std::ranges::any_of(
        Dependents(op.key),
        [&](const std::string& key) { return Get(key) != nullptr; });
    (kept ? item.version : item.alternative) = old->second.version;
    if (old->second.version == 0) item.floor = old->second.floor;
  } else {
    KillDependents(op.key);
  }
  items_[op.key] = std::move(item);
}

bool Model::Delete(const std::string& key) {
  const bool found = Get(key) != nullptr;
  KillDependents(key);
  items_.erase(key);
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
  item->version = item->alternative = 0;
  item->floor = *versions_seen_.rbegin();
  KillDependents(key);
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
  for (const std::string& tag : op.tags) {
    tag_versions_[tag] = version;
    KillIf([&](const std::string& /*key*/, const Item& item) {
      return item.tags.contains(tag);
    });
  }
  for (const std::string& name : op.namespaces) {
    namespace_versions_[Trimmed(name)] = version;
    KillIf([&](const std::string& key, const Item& /*item*/) {
      return Encloses(Trimmed(name), key);
    });
  }
  if (op.kind == Kind::kFlush) {
    flush_version_ = version;
    items_.clear();
  }
  return version > std::exchange(last_invalidation_, version);
}

storage::Versions Model::GetVersions(const Operation& op) const {
  storage::Versions versions;
  for (const std::string& tag : op.tags) {
    const Version own = tag_versions_.contains(tag) ? tag_versions_.at(tag) : 0;
    versions.tags.push_back(std::max(own, flush_version_));
  }
  for (const std::string& name : op.namespaces) {
    Version newest = flush_version_;
    for (const auto& [space, version] : namespace_versions_) {
      if (Encloses(space, Trimmed(name))) newest = std::max(newest, version);
    }
    versions.namespaces.push_back(newest);
  }
  return versions;
}

std::vector<std::string> Model::QueryDimension(const Operation& op) const {
  std::set<std::string> matches;
  for (const std::string& key : LiveKeys()) {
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
  KillIf([&](const std::string& /*key*/, const Item& item) {
    return item.deadline && now_ >= *item.deadline;
  });
}

void Model::Evict(const std::string& key) {
  if (Item* item = Live(key)) item->evicted = true;
}

}  // namespace depcache::model
