#include "tests/model/ledger.h"

#include <algorithm>

namespace depcache::model {
namespace {

using storage::Cause;
using storage::Duration;
using storage::Version;

std::string Trimmed(std::string name) {
  if (name.ends_with(":*")) name.pop_back();
  if (name.ends_with(":")) name.pop_back();
  return name;
}

}  // namespace

bool Invalidation::HitsTag(const std::string& tag) const {
  return scope == Cause::kFlush || (scope == Cause::kTag && tag == name);
}

bool Invalidation::HitsKey(const std::string& key) const {
  if (scope != Cause::kNamespace) return scope == Cause::kFlush;
  return key == name || key.starts_with(name + ":");
}

std::vector<Invalidation> Ledger::Record(const Operation& op, Version version,
                                         Duration now) {
  std::vector<Invalidation> added;
  const auto add = [&](Cause scope, const std::string& name) {
    added.push_back({scope, name, version, now, op.duration});
    entries_.push_back(added.back());
  };
  for (const std::string& tag : op.tags) add(Cause::kTag, tag);
  for (const std::string& name : op.namespaces) {
    add(Cause::kNamespace, Trimmed(name));
  }
  if (op.kind == Kind::kFlush) add(Cause::kFlush, "");
  return added;
}

void Ledger::EndAllGrace() {
  for (Invalidation& entry : entries_) entry.grace = {};
}

bool Ledger::HitsAfter(const Operation& set, Version version) const {
  return std::ranges::any_of(entries_, [&](const Invalidation& entry) {
    return entry.version > version && entry.Hits(set.key, set.tags);
  });
}

storage::Versions Ledger::GetVersions(const Operation& op, Duration now) const {
  storage::Versions versions{std::vector(op.tags.size(), seed_),
                             std::vector(op.namespaces.size(), seed_)};
  for (const Invalidation& entry : entries_) {
    if (now < entry.time + std::min(entry.grace, op.max_staleness)) continue;
    for (size_t i = 0; i < op.tags.size(); ++i) {
      if (entry.HitsTag(op.tags[i])) versions.tags[i] = entry.version;
    }
    for (size_t i = 0; i < op.namespaces.size(); ++i) {
      if (entry.HitsKey(Trimmed(op.namespaces[i]))) {
        versions.namespaces[i] = entry.version;
      }
    }
  }
  return versions;
}

}  // namespace depcache::model
