#include "service/memcached/execute.h"

#include <algorithm>
#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "storage/base/text.h"
#include "storage/holds/holds.h"

namespace depcache::service::memcached {
namespace {

using storage::Duration;
using storage::SetOutcome;

// How long the client that is told to recache an item has the job to itself.
constexpr Duration kRecacheLease = std::chrono::seconds(30);
// Leases cannot be evicted, so one that a miss asks for has to end.
constexpr Duration kLongestLease = std::chrono::minutes(5);

Outcome OutcomeOf(SetOutcome outcome) {
  if (outcome == SetOutcome::kStored) return Outcome::kDone;
  return outcome == SetOutcome::kNotFound ? Outcome::kMissing
                                          : Outcome::kOtherVersion;
}

Result ResultOf(const absl::Status& status) {
  if (status.ok()) return {};
  return absl::IsNotFound(status) ? Result{Outcome::kMissing} : Failure(status);
}

Result ResultOf(const absl::StatusOr<storage::EditResult>& edit) {
  if (!edit.ok()) return Failure(edit.status());
  return {.outcome = OutcomeOf(edit->outcome),
          .unique = static_cast<uint64_t>(edit->version),
          .time_left = edit->time_left};
}

std::optional<Duration> TimeLeftWith(Duration ttl) {
  if (ttl == Duration::zero()) return std::nullopt;
  return std::max(ttl, Duration::zero());
}

bool MayChangeItem(const Command& command) {
  if (command.verb == Verb::kRead || command.verb == Verb::kAccess)
    return command.exptime.has_value();
  return command.verb != Verb::kDescribe;
}

class Execution {
 public:
  Execution(Port& port, const Command& command, std::string_view data)
      : port_(port),
        cache_(port.cache()),
        command_(command),
        key_(command.key),
        data_(data) {}

  void Run(ResultVisitor visit) {
    absl::Status status;
    if (command_.verb == Verb::kRead) {
      status = Read(visit);
    } else if (command_.verb == Verb::kAccess) {
      status = Access(visit);
    } else if (command_.verb == Verb::kDescribe) {
      status = Describe(visit);
    } else {
      visit(Change());
    }
    if (!status.ok()) visit(Failure(status));
  }

 private:
  std::optional<Duration> ttl() const {
    if (!command_.exptime) return std::nullopt;
    return port_.TtlOf(*command_.exptime);
  }
  storage::Version if_version() const {
    if (!command_.unique) return 0;
    // No item has version 1 or the highest, and zero would mean no check.
    return static_cast<storage::Version>(
        std::clamp<uint64_t>(*command_.unique, 1, storage::kMaxVersion));
  }

  absl::Status Read(ResultVisitor visit) {
    const auto pass_on = [&](const storage::Lookup& lookup) {
      visit({.outcome = lookup.found ? Outcome::kDone : Outcome::kMissing,
             .value = lookup.value,
             .flags = lookup.flags,
             .unique = static_cast<uint64_t>(lookup.version)});
    };
    const std::optional<Duration> new_ttl = ttl();
    return new_ttl ? cache_.GetAndTouch(key_, *new_ttl, pass_on)
                   : cache_.Get(key_, {}, pass_on);
  }

  static Result Show(const std::optional<storage::ItemView>& item) {
    if (!item) return {Outcome::kMissing};
    return {.value = item->value,
            .flags = item->flags,
            .unique = static_cast<uint64_t>(item->version),
            .time_left = item->time_left,
            .time_left_before = item->time_left,
            .was_read = item->was_read,
            .outdated = item->outdated};
  }

  absl::Status Describe(ResultVisitor visit) {
    return cache_.Access(
        key_, {.counts_as_use = false},
        [&](const storage::Accessed& seen) { visit(Show(seen.item)); });
  }

  Duration LeaseOnMiss() const {
    if (!command_.create_exptime) return {};
    const Duration asked = port_.TtlOf(*command_.create_exptime);
    return asked == Duration::zero()
               ? kLongestLease
               : std::clamp(asked, Duration(1), kLongestLease);
  }

  absl::Status Access(ResultVisitor visit) {
    const storage::AccessOptions options{
        .counts_as_use = command_.counts_as_use,
        .ttl = ttl(),
        .lease = kRecacheLease,
        .refresh_within = port_.TtlOf(command_.refresh_exptime),
        .lease_on_miss = LeaseOnMiss()};
    return cache_.Access(key_, options, [&](const storage::Accessed& seen) {
      Result result = Show(seen.item);
      if (seen.item && options.ttl)
        result.time_left = TimeLeftWith(*options.ttl);
      if (!seen.item && command_.create_exptime) {
        // The lease stands in for the empty item that memcached would store,
        // and only a client that asks for one sees it.
        result = {.unique = static_cast<uint64_t>(seen.lease),
                  .time_left = options.lease_on_miss,
                  .time_left_before = options.lease_on_miss};
      }
      if (result.succeeded() && seen.lease != 0) {
        result.recacher = seen.lease_granted ? Recacher::kThisClient
                                             : Recacher::kAnotherClient;
      }
      visit(result);
    });
  }

  Result Change() {
    switch (command_.verb) {
      using enum Verb;
      case kAppend:
      case kPrepend:
        return Concatenate();
      case kIncr:
      case kDecr:
        return Count();
      case kDelete:
        return Delete();
      case kTouch:
        return Touch();
      case kDependency:
        return Depend();
      case kAddTag:
        return ResultOf(cache_.AddTag(key_, SplitWords(command_.words)));
      case kAdd:
        return Store(storage::SetMode::kAdd, data_, command_.exptime);
      case kReplace:
        return Store(storage::SetMode::kReplace, data_, command_.exptime);
      case kCas:
        return CompareAndStore();
      default:
        return Store(storage::SetMode::kAlways, data_, command_.exptime);
    }
  }

  Result Store(storage::SetMode mode, std::string_view value,
               const std::optional<int64_t>& exptime) {
    const bool compares = command_.verb == Verb::kCas;
    const storage::SetRequest request{
        .key = key_,
        .value = value,
        .ttl = port_.TtlOf(exptime.value_or(0)),
        .mode = mode,
        .if_version = compares ? if_version() : 0,
        .flags = command_.flags,
        .after_access = compares && command_.dialect == Dialect::kMeta};
    const absl::StatusOr<storage::SetResult> set = cache_.Set(request);
    if (!set.ok()) {
      // A failed set must not leave the old value to be read.
      if (command_.verb == Verb::kSet) cache_.Delete(key_).IgnoreError();
      return absl::IsResourceExhausted(set.status())
                 ? Result{Outcome::kNoMemory}
                 : Failure(set.status());
    }
    return {.outcome = compares || set->outcome == SetOutcome::kStored
                           ? OutcomeOf(set->outcome)
                           : Outcome::kNotStored,
            .stored_bytes = value.size(),
            .unique = static_cast<uint64_t>(set->version),
            .time_left = TimeLeftWith(request.ttl)};
  }

  Result CompareAndStore() {
    Result result = Store(storage::SetMode::kAlways, data_, command_.exptime);
    if (result.outcome != Outcome::kOtherVersion || !command_.outdates)
      return result;
    // A key's versions only grow, so a unique that is old now stays old.
    bool old = false;
    Describe([&](const Result& now) {
      old = command_.unique > 0 && command_.unique < now.unique;
    }).IgnoreError();
    if (!old) return result;
    result = ResultOf(
        cache_.Edit(key_, {.flags = command_.flags, .outdate = true},
                    [&](std::string_view) { return std::string(data_); }));
    result.stored_bytes = data_.size();
    return result;
  }

  // If the key is missing and the command allows it, stores `first` instead.
  Result EditOrCreate(std::optional<Duration> new_ttl, std::string_view first,
                      storage::Editor edit) {
    while (true) {
      Result result = ResultOf(cache_.Edit(
          key_, {.if_version = if_version(), .ttl = new_ttl}, edit));
      if (result.outcome != Outcome::kMissing || !command_.create_exptime)
        return result;
      result = Store(storage::SetMode::kAdd, first, command_.create_exptime);
      // Another client has created it meanwhile.
      if (result.outcome == Outcome::kNotStored) continue;
      if (result.succeeded()) result.outcome = Outcome::kCreated;
      return result;
    }
  }

  Result Concatenate() {
    size_t bytes = data_.size();
    Result result = EditOrCreate({}, data_, [&](std::string_view old) {
      bytes = old.size() + data_.size();
      return command_.verb == Verb::kAppend
                 ? absl::StrCat(storage::ToAbsl(old), storage::ToAbsl(data_))
                 : absl::StrCat(storage::ToAbsl(data_), storage::ToAbsl(old));
    });
    const bool too_large = absl::IsInvalidArgument(result.status) ||
                           absl::IsResourceExhausted(result.status);
    if (too_large || result.outcome == Outcome::kMissing)
      result = {Outcome::kNotStored};
    result.stored_bytes = bytes;
    return result;
  }

  Result Count() {
    const uint64_t amount = command_.amount;
    const std::string first = absl::StrCat(command_.initial);
    Result result = EditOrCreate(
        ttl(), first, [&](std::string_view old) -> absl::StatusOr<std::string> {
          const std::optional<uint64_t> number = ParseCounter(old);
          if (!number) return absl::FailedPreconditionError("");
          return sum_ = absl::StrCat(command_.verb == Verb::kIncr
                                         ? *number + amount
                                         : *number - std::min(*number, amount));
        });
    if (absl::IsFailedPrecondition(result.status))
      return {Outcome::kNotANumber};
    if (result.outcome == Outcome::kCreated) sum_ = first;
    result.value = sum_;
    return result;
  }

  Result Delete() {
    if (command_.outdates || command_.empties) {
      storage::EditOptions options{.if_version = if_version(),
                                   .ttl = ttl(),
                                   .outdate = command_.outdates};
      if (command_.empties) {
        options.ttl = options.ttl.value_or(Duration::zero());
        options.flags = command_.flags;
      }
      Result result =
          ResultOf(cache_.Edit(key_, options, [&](std::string_view old) {
            return std::string(command_.empties ? "" : old);
          }));
      // Even with no item to keep, a fill that is under way must be refused.
      if (result.outcome != Outcome::kMissing) return result;
    }
    const absl::StatusOr<SetOutcome> outcome =
        cache_.DeleteIf(key_, if_version());
    return outcome.ok() ? Result{OutcomeOf(*outcome)}
                        : Failure(outcome.status());
  }

  Result Touch() {
    const absl::StatusOr<bool> found =
        cache_.Touch(key_, port_.TtlOf(command_.exptime.value_or(0)));
    if (!found.ok()) return Failure(found.status());
    return {*found ? Outcome::kDone : Outcome::kMissing};
  }

  Result Depend() {
    std::vector<storage::Dependency> dependencies;
    for (const std::string_view key : SplitWords(command_.words)) {
      dependencies.push_back({key});
    }
    return ResultOf(cache_.AddDependency(key_, dependencies));
  }

  Port& port_;
  storage::Cache& cache_;
  const Command& command_;
  const std::string_view key_;
  const std::string_view data_;
  // What a counter's result points to.
  std::string sum_;
};

}  // namespace

void Execute(Port& port, const Command& command, std::string_view data,
             storage::Recalls& recalls, ResultVisitor visit) {
  Execution(port, command, data).Run(visit);
  if (MayChangeItem(command))
    port.cache().holds().AddRecallsOf(command.key, recalls);
}

}  // namespace depcache::service::memcached
