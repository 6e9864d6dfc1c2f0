#ifndef DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_KEY_RING_H_
#define DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_KEY_RING_H_

#include <concepts>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "depcache/client.h"

namespace depcache {

// An id, an index or a pinned version: text, or an integer as decimal text.
struct KeyPart {
  // NOLINTBEGIN(google-explicit-constructor)
  KeyPart(std::string value) : text(std::move(value)) {}
  KeyPart(std::string_view value) : text(value) {}
  KeyPart(const char* value) : text(value) {}
  KeyPart(std::integral auto value) : text(std::to_string(value)) {}
  // NOLINTEND(google-explicit-constructor)

  std::string text;
};

// A versioned part of a composite key, such as {"user", 1234}.
struct Group {
  enum class Kind { kTag, kNamespace, kConstant };

  // The tag or namespace that holds its version, such as "user:1234".
  std::string VersionName() const;

  std::string name{};
  std::optional<KeyPart> index{};
  Kind kind = Kind::kTag;
  // Makes it time-delayed: it lags a soft invalidation by up to this long.
  Duration max_staleness{};
  // The pinned version, which kConstant requires and no other kind takes.
  std::optional<KeyPart> version{};
  // In a template: the index comes from KeySpec::indexes.
  bool needs_index = false;
};

// One key to build.
struct KeySpec {
  // Of a template.
  std::string name{};
  std::optional<KeyPart> id{};
  // By group name, for the groups that have needs_index.
  std::map<std::string, KeyPart> indexes{};
  // Besides the template's.
  std::vector<Group> groups{};
  // The key to nest in. It need only outlive the call.
  const KeySpec* parent = nullptr;
};

// Builds keys such as "report:user=1234@v6", which change when one of their
// groups is invalidated, for other caches and for ETags. Thread-safe.
class KeyRing {
 public:
  // Default groups, by template name.
  using Templates = std::map<std::string, std::vector<Group>>;
  using VersionSource = std::function<absl::StatusOr<Versions>(
      const std::vector<VersionQuery>& tags,
      const std::vector<VersionQuery>& namespaces)>;

  // `client` must outlive the ring.
  KeyRing(Client& client, Templates templates)
      : client_(client), templates_(std::move(templates)) {}

  // Makes one GetVersions call, or none if all groups are constant.
  absl::StatusOr<std::string> Key(const KeySpec& spec,
                                  Timeout timeout = {}) const;
  // With versions from elsewhere.
  absl::StatusOr<std::string> Key(const KeySpec& spec,
                                  const VersionSource& source) const;

  // The tags of the key and its parents, sorted, without repeats.
  absl::StatusOr<std::vector<std::string>> Tags(const KeySpec& spec) const;

  // Changes every key that has `group`, and gives the new version.
  absl::StatusOr<int64_t> Invalidate(
      const Group& group, const InvalidateOptions& options = {}) const;

  // The SHA-256 of `key` as 64 hex digits, for caches that limit key length.
  static std::string Digest(std::string_view key);

 private:
  Client& client_;
  const Templates templates_;
};

}  // namespace depcache

#endif  // DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_KEY_RING_H_
