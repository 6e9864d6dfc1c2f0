#include "depcache/key_ring.h"

#include <algorithm>
#include <array>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "clients/cpp/src/text.h"
#include "common/status_macros.h"
#include "openssl/sha.h"

namespace depcache {
namespace {

// One key of a nest, with every index filled in.
struct Level {
  std::string head;
  std::vector<Group> groups;
};

std::string PercentEncode(std::string_view text) {
  std::string encoded;
  for (const unsigned char byte : text) {
    if (absl::ascii_isalnum(byte) || byte == '_' || byte == '-') {
      encoded += static_cast<char>(byte);
    } else {
      absl::StrAppendFormat(&encoded, "%%%02X", byte);
    }
  }
  return encoded;
}

absl::Status BadGroup(const Group& group, const char* problem) {
  return absl::InvalidArgumentError(
      absl::StrCat("group ", internal::Quote(group.name), " ", problem));
}

absl::Status CheckGroup(const Group& group) {
  if (group.name.empty()) return BadGroup(group, "has no name");
  if (group.needs_index && !group.index) {
    return BadGroup(group, "needs an index");
  }
  if ((group.kind == Group::Kind::kConstant) != group.version.has_value()) {
    return BadGroup(group,
                    "must have a version if, and only if, it is constant");
  }
  return absl::OkStatus();
}

// Outermost first.
absl::StatusOr<std::vector<Level>> Resolve(const KeyRing::Templates& templates,
                                           const KeySpec& innermost) {
  std::vector<Level> levels;
  for (const KeySpec* spec = &innermost; spec; spec = spec->parent) {
    const auto defaults = templates.find(spec->name);
    if (defaults == templates.end()) {
      return absl::InvalidArgumentError("there is no key template " +
                                        internal::Quote(spec->name));
    }
    Level level{PercentEncode(spec->name), defaults->second};
    if (spec->id) level.head += "/" + PercentEncode(spec->id->text);
    level.groups.insert(level.groups.end(), spec->groups.begin(),
                        spec->groups.end());
    for (const auto& [name, index] : spec->indexes) {
      bool used = false;
      for (Group& group : level.groups) {
        if (!group.needs_index || group.name != name) continue;
        group.index = index;
        used = true;
      }
      // Ignoring it would give different things the same key.
      if (!used) return BadGroup({name}, "takes no index in this key");
    }
    for (const Group& group : level.groups) {
      DEPCACHE_RETURN_IF_ERROR(CheckGroup(group));
    }
    levels.push_back(std::move(level));
  }
  std::ranges::reverse(levels);
  return levels;
}

// `versions` has one for each group that is not constant, in order.
std::string Compose(const std::vector<Level>& levels,
                    const Versions& versions) {
  auto tag = versions.tags.begin();
  auto space = versions.namespaces.begin();
  std::vector<std::string> keys;
  for (const Level& level : levels) {
    std::set<std::string> segments;
    for (const Group& group : level.groups) {
      std::string label = PercentEncode(group.name);
      if (group.index) label += "=" + PercentEncode(group.index->text);
      switch (group.kind) {
        case Group::Kind::kTag:
          segments.insert(absl::StrCat(label, "@v", *tag++));
          break;
        case Group::Kind::kNamespace:
          segments.insert(absl::StrCat("~", label, "@v", *space++));
          break;
        case Group::Kind::kConstant:
          segments.insert(label + "@c" + PercentEncode(group.version->text));
          break;
      }
    }
    std::string& key = keys.emplace_back(level.head);
    for (const std::string& segment : segments) key += ":" + segment;
  }
  return absl::StrJoin(keys, "|");
}

}  // namespace

std::string Group::VersionName() const {
  std::string text = name;
  if (kind != Kind::kNamespace) {
    absl::StrReplaceAll({{"%", "%25"}, {":", "%3A"}}, &text);
  }
  if (index) text += ":" + index->text;
  return text;
}

absl::StatusOr<std::string> KeyRing::Key(const KeySpec& spec,
                                         Timeout timeout) const {
  return Key(spec, [&](const auto& tags, const auto& namespaces) {
    return client_.GetVersions(tags, namespaces, timeout);
  });
}

absl::StatusOr<std::string> KeyRing::Key(const KeySpec& spec,
                                         const VersionSource& source) const {
  const auto levels = Resolve(templates_, spec);
  if (!levels.ok()) return levels.status();
  std::vector<VersionQuery> tags;
  std::vector<VersionQuery> namespaces;
  for (const Level& level : *levels) {
    for (const Group& group : level.groups) {
      if (group.kind == Group::Kind::kConstant) continue;
      (group.kind == Group::Kind::kTag ? tags : namespaces)
          .push_back({group.VersionName(), group.max_staleness});
    }
  }
  if (tags.empty() && namespaces.empty()) return Compose(*levels, {});
  const absl::StatusOr<Versions> versions = source(tags, namespaces);
  if (!versions.ok()) return versions.status();
  if (versions->tags.size() != tags.size() ||
      versions->namespaces.size() != namespaces.size()) {
    return absl::InternalError("there is not one version for each group");
  }
  return Compose(*levels, *versions);
}

absl::StatusOr<std::vector<std::string>> KeyRing::Tags(
    const KeySpec& spec) const {
  const auto levels = Resolve(templates_, spec);
  if (!levels.ok()) return levels.status();
  std::set<std::string> tags;
  for (const Level& level : *levels) {
    for (const Group& group : level.groups) {
      if (group.kind == Group::Kind::kTag) tags.insert(group.VersionName());
    }
  }
  return std::vector(tags.begin(), tags.end());
}

absl::StatusOr<int64_t> KeyRing::Invalidate(
    const Group& group, const InvalidateOptions& options) const {
  DEPCACHE_RETURN_IF_ERROR(CheckGroup(group));
  if (group.kind == Group::Kind::kConstant) {
    return BadGroup(group, "is constant and cannot be invalidated");
  }
  const auto versions =
      group.kind == Group::Kind::kTag
          ? client_.InvalidateTag({group.VersionName()}, options)
          : client_.InvalidateNamespace({group.VersionName()}, options);
  if (!versions.ok()) return versions.status();
  if (versions->empty()) return absl::InternalError("no version was returned");
  return versions->front();
}

std::string KeyRing::Digest(std::string_view key) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> hash;
  SHA256(reinterpret_cast<const unsigned char*>(key.data()), key.size(),
         hash.data());
  return absl::BytesToHexString(std::string(hash.begin(), hash.end()));
}

}  // namespace depcache
