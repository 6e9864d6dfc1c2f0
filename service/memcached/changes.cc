#include "service/memcached/changes.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "service/memcached/replies.h"
#include "storage/base/text.h"

namespace depcache::service::memcached {
namespace {

std::string Either(const absl::StatusOr<bool>& found, std::string yes,
                   const char* no) {
  if (!found.ok()) return ErrorLine(found.status());
  return *found ? std::move(yes) : no;
}

std::string OkOrNotFound(const absl::Status& status) {
  if (status.ok()) return "OK";
  return absl::IsNotFound(status) ? "NOT_FOUND" : ErrorLine(status);
}

std::string StoreValue(Port& port, const Command& command,
                       std::string_view data) {
  storage::SetRequest request{.key = command.key,
                              .value = data,
                              .ttl = port.TtlOf(command.exptime),
                              .flags = command.flags};
  if (command.verb == Verb::kAdd) request.mode = storage::SetMode::kAdd;
  if (command.verb == Verb::kReplace) request.mode = storage::SetMode::kReplace;
  if (command.verb == Verb::kCas) {
    // No item has version 1 or the highest, and zero would mean no check.
    request.if_version = static_cast<storage::Version>(
        std::clamp<uint64_t>(command.number, 1, storage::kMaxVersion));
  }
  const absl::StatusOr<storage::SetResult> result = port.cache().Set(request);
  if (!result.ok()) {
    // A failed set must not leave the old value to be read.
    if (command.verb == Verb::kSet)
      port.cache().Delete(command.key).IgnoreError();
    return absl::IsResourceExhausted(result.status())
               ? std::string(kNoMemory)
               : ErrorLine(result.status());
  }
  if (result->outcome == storage::SetOutcome::kStored) return "STORED";
  if (command.verb != Verb::kCas) return "NOT_STORED";
  return result->outcome == storage::SetOutcome::kNotFound ? "NOT_FOUND"
                                                           : "EXISTS";
}

std::string Concatenate(Port& port, const Command& command,
                        std::string_view data) {
  const absl::StatusOr<bool> found =
      port.cache().Edit(command.key, [&](std::string_view old) {
        return command.verb == Verb::kAppend
                   ? absl::StrCat(storage::ToAbsl(old), storage::ToAbsl(data))
                   : absl::StrCat(storage::ToAbsl(data), storage::ToAbsl(old));
      });
  const bool too_large = absl::IsInvalidArgument(found.status()) ||
                         absl::IsResourceExhausted(found.status());
  return too_large ? "NOT_STORED" : Either(found, "STORED", "NOT_STORED");
}

std::string Count(Port& port, const Command& command) {
  std::string sum;
  const absl::StatusOr<bool> found = port.cache().Edit(
      command.key, [&](std::string_view old) -> absl::StatusOr<std::string> {
        const std::optional<uint64_t> number = ParseCounter(old);
        if (!number) {
          return absl::FailedPreconditionError(
              "cannot increment or decrement non-numeric value");
        }
        return sum = absl::StrCat(command.verb == Verb::kIncr
                                      ? *number + command.number
                                      : *number -
                                            std::min(*number, command.number));
      });
  return Either(found, std::move(sum), "NOT_FOUND");
}

std::string Depend(Port& port, const Command& command) {
  std::vector<storage::Dependency> dependencies;
  for (const std::string_view key : SplitWords(command.words)) {
    dependencies.push_back({key});
  }
  return OkOrNotFound(port.cache().AddDependency(command.key, dependencies));
}

}  // namespace

std::string RunChange(Port& port, const Command& command,
                      std::string_view data) {
  storage::Cache& cache = port.cache();
  switch (command.verb) {
    using enum Verb;
    case kAppend:
    case kPrepend:
      return Concatenate(port, command, data);
    case kIncr:
    case kDecr:
      return Count(port, command);
    case kDelete:
      return Either(cache.Delete(command.key), "DELETED", "NOT_FOUND");
    case kTouch:
      return Either(cache.Touch(command.key, port.TtlOf(command.exptime)),
                    "TOUCHED", "NOT_FOUND");
    case kDependency:
      return Depend(port, command);
    case kAddTag:
      return OkOrNotFound(cache.AddTag(command.key, SplitWords(command.words)));
    default:
      return StoreValue(port, command, data);
  }
}

void RunInvalidation(Port& port, const Command& command,
                     std::function<void(std::string)> done) {
  auto answer = [noreply = command.noreply, done = std::move(done)](
                    const absl::StatusOr<storage::Version>& version) {
    // Silence about an invalidation that had no effect would leave stale data.
    if (noreply && !absl::IsResourceExhausted(version.status()))
      return done("");
    done(version.ok() ? "OK\r\n" : ErrorLine(version.status()) + "\r\n");
  };
  if (command.verb == Verb::kInvalidateTag) {
    port.cache().InvalidateTags(SplitWords(command.words), {},
                                std::move(answer));
  } else if (command.verb == Verb::kInvalidateNamespace) {
    port.cache().InvalidateNamespaces(SplitWords(command.words), {},
                                      std::move(answer));
  } else {
    port.cache().Flush(std::move(answer));
  }
}

}  // namespace depcache::service::memcached
