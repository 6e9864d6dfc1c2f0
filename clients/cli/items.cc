// The commands for one key.

#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <iostream>

#include "clients/cli/commands.h"
#include "clients/cli/output.h"

namespace depcache::cli {
namespace {

// No request is larger, so an endless input can be refused.
constexpr size_t kMaxInputBytes = size_t{64} << 20;

absl::StatusOr<std::string> ReadAll(std::FILE* file, const std::string& name) {
  std::string bytes;
  std::array<char, 1 << 16> block;
  while (const size_t size = std::fread(block.data(), 1, block.size(), file)) {
    bytes.append(block.data(), size);
    if (bytes.size() > kMaxInputBytes) {
      return absl::InvalidArgumentError(name + " is larger than 64MiB");
    }
  }
  if (std::ferror(file)) {
    return absl::InvalidArgumentError(name + ": " + std::strerror(errno));
  }
  return bytes;
}

absl::StatusOr<std::string> ReadValue(const Arguments& args) {
  if (args.value) return *args.value;
  if (!args.file || args.file == "-") {
    if (isatty(STDIN_FILENO)) Complain("type the value, then Ctrl-D");
    return ReadAll(stdin, "standard input");
  }
  const std::string name = Quote(*args.file);
  std::FILE* const file = std::fopen(args.file->c_str(), "rb");
  if (file == nullptr) {
    return absl::InvalidArgumentError(name + ": " + std::strerror(errno));
  }
  absl::StatusOr<std::string> bytes = ReadAll(file, name);
  std::fclose(file);
  return bytes;
}

std::vector<Dependency> DependenciesOf(const Arguments& args) {
  std::vector<Dependency> dependencies;
  for (const std::string& key : args.depends_on) dependencies.push_back({key});
  return dependencies;
}

struct OutcomeText {
  const char* name;
  const char* meaning;
};

OutcomeText Describe(SetOutcome outcome) {
  switch (outcome) {
    case SetOutcome::kStored:
      return {"stored", ""};
    case SetOutcome::kExists:
      return {"exists", "the key is live"};
    case SetOutcome::kNotFound:
      return {"not_found", "the key is not live"};
    case SetOutcome::kVersionMismatch:
      return {"version_mismatch", "the key is at another version"};
    case SetOutcome::kStaleFill:
      return {"stale_fill", "an input has changed since the miss"};
    case SetOutcome::kDependencyMissing:
      return {"dependency_missing", "a dependency is not live"};
  }
  return {"unknown", "the server refused it"};
}

// `details` are the JSON members that follow "found".
Exit ReportFound(const Arguments& args, bool found,
                 const Json& details = Json::object()) {
  if (args.json) {
    Json json = {{"found", found}};
    json.update(details);
    PrintJson(json);
  } else if (!found) {
    Complain(Show(args.key) + " not found");
  }
  return found ? Exit::kOk : Exit::kMiss;
}

// For the calls that refuse with a status.
Outcome ReportAdded(const Arguments& args, const absl::Status& status) {
  if (!status.ok() && !absl::IsNotFound(status) &&
      !absl::IsFailedPrecondition(status)) {
    return status;
  }
  const std::string detail(status.message());
  if (args.json) {
    Json json = {{"added", status.ok()}};
    AddBytes(json, "detail", detail);
    PrintJson(json);
  } else if (!status.ok()) {
    Complain(detail);
  }
  return status.ok() ? Exit::kOk : Exit::kMiss;
}

}  // namespace

Outcome Get(Client& client, const Arguments& args) {
  const auto got = client.Get(args.key, {.max_staleness = args.max_staleness,
                                         .source_age = args.source_age});
  if (!got.ok()) return got.status();
  Json json = Json::object();
  if (got->found && args.json) {
    AddBytes(json, "value", got->value);
    json["version"] = got->version;
    json["flags"] = got->flags;
    json["stale"] = got->stale;
  } else if (got->found) {
    if (got->stale) Complain(Show(args.key) + " is stale");
    std::cout << got->value;
    if (isatty(STDOUT_FILENO) && !got->value.ends_with('\n')) std::cout << '\n';
  }
  if (!got->fill_token.empty()) json["fill_token"] = got->fill_token;
  return ReportFound(args, got->found, json);
}

Outcome Set(Client& client, const Arguments& args) {
  const absl::StatusOr<std::string> value = ReadValue(args);
  if (!value.ok()) return value.status();
  SetOptions options{.ttl = args.ttl,
                     .tags = args.tags,
                     .depends_on = DependenciesOf(args),
                     .if_version = args.if_version,
                     .fill_token = args.fill_token};
  if (args.add) options.mode = SetMode::kAdd;
  if (args.replace) options.mode = SetMode::kReplace;
  const absl::StatusOr<SetResult> set = client.Set(args.key, *value, options);
  if (!set.ok()) return set.status();
  const OutcomeText outcome = Describe(set->outcome);
  if (args.json) {
    Json json = {{"outcome", outcome.name}, {"version", set->version}};
    AddBytes(json, "detail", set->detail);
    PrintJson(json);
  } else if (!set->stored()) {
    Complain(std::string("not stored: ") + outcome.meaning +
             (set->detail.empty() ? "" : " (" + Show(set->detail) + ")"));
  }
  return set->stored() ? Exit::kOk : Exit::kMiss;
}

Outcome Delete(Client& client, const Arguments& args) {
  const absl::StatusOr<bool> found = client.Delete(args.key);
  if (!found.ok()) return found.status();
  return ReportFound(args, *found);
}

Outcome Touch(Client& client, const Arguments& args) {
  const absl::StatusOr<bool> found = client.Touch(args.key, args.ttl);
  if (!found.ok()) return found.status();
  return ReportFound(args, *found);
}

Outcome Increment(Client& client, const Arguments& args) {
  const auto value = client.Increment(args.key, args.delta);
  if (!value.ok()) return value.status();
  if (!value->has_value()) return ReportFound(args, false);
  if (!args.json) PrintLine(std::to_string(**value));
  return ReportFound(args, true, {{"value", **value}});
}

Outcome Depend(Client& client, const Arguments& args) {
  return ReportAdded(args,
                     client.AddDependency(args.key, DependenciesOf(args)));
}

Outcome Tag(Client& client, const Arguments& args) {
  return ReportAdded(args, client.AddTag(args.key, args.tags));
}

}  // namespace depcache::cli
