#include "tests/model/driver.h"

#include <chrono>
#include <future>
#include <set>
#include <string_view>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "storage/limits.h"
#include "tests/model/agreement.h"
#include "tests/model/inspection_check.h"

namespace depcache::model {
namespace {

constexpr storage::Duration kAnyStaleness = storage::Duration::max();

std::vector<std::string_view> Views(const std::vector<std::string>& names) {
  return {names.begin(), names.end()};
}

// In no namespace or dimension that the generator uses.
std::string TotalKey(int total) { return absl::StrCat("total", total); }

template <typename T, typename Call>
absl::StatusOr<T> Await(Call call) {
  auto promise = std::make_shared<std::promise<absl::StatusOr<T>>>();
  auto future = promise->get_future();
  call([promise](absl::StatusOr<T> result) {
    promise->set_value(std::move(result));
  });
  return future.get();
}

absl::Status Within(const std::string& context, const absl::Status& status) {
  if (status.ok()) return status;
  return {status.code(), absl::StrCat(context, ": ", status.message())};
}

}  // namespace

absl::Status Driver::Run(const Setup& setup,
                         absl::Span<const Operation> operations,
                         Coverage& coverage) {
  Driver driver(setup, coverage);
  DEPCACHE_RETURN_IF_ERROR(driver.Open());
  DEPCACHE_RETURN_IF_ERROR(driver.StoreTotals());
  for (size_t i = 0; i < operations.size(); ++i) {
    if (absl::Status status = driver.Step(operations[i]); !status.ok()) {
      return Within(absl::StrCat("step ", i), status);
    }
  }
  return Within("after the last step", driver.CheckEnd(operations));
}

Driver::Driver(const Setup& setup, Coverage& coverage)
    : setup_(setup),
      coverage_(coverage),
      model_(setup.options.cycles, clock_.WallMicros()) {}

absl::Status Driver::Open() {
  storage::Options options = setup_.options;
  options.data_dir = directory_.path();
  options.clock = &clock_;
  auto cache = storage::Cache::Open(std::move(options));
  if (!cache.ok()) return cache.status();
  cache_ = *std::move(cache);
  return absl::OkStatus();
}

absl::Status Driver::Restart(const Operation& op) {
  const bool clean = op.kind != Kind::kCrash;
  if (clean) DEPCACHE_RETURN_IF_ERROR(cache_->Close());
  cache_.reset();
  model_.Restart(clean);

  const int64_t stopped = clock_.WallMicros();
  clock_.Advance(op.duration);
  if (op.kind == Kind::kReboot) {
    // Only the wall clock, which is coarser, can tell the downtime now.
    clock_.Reboot();
    model_.Advance(std::chrono::microseconds(clock_.WallMicros() - stopped));
  } else {
    model_.Advance(op.duration);
  }
  ++coverage_.restarts;
  return Open();
}

absl::Status Driver::Step(const Operation& op) {
  DEPCACHE_RETURN_IF_ERROR(Apply(op));
  if (setup_.memory_pressure) DEPCACHE_RETURN_IF_ERROR(NoteEvictions());
  // With the totals' inputs, the invariants are too slow to check each time.
  if (setup_.totals > 0) return ReadTotals();
  return Within("an invariant is broken", cache_->CheckInvariants());
}

// Excuses a miss, and nothing else: the model goes on as after Cache::Evict.
absl::Status Driver::NoteEvictions() {
  for (const auto& [key, item] : model_.items()) {
    if (item.evicted ||
        cache_->ValueBytes({std::string_view(key)}, kAnyStaleness) > 0)
      continue;
    const auto inspection = cache_->Inspect({.key = key});
    DEPCACHE_RETURN_IF_ERROR(inspection.status());
    if (inspection->reason &&
        inspection->reason->cause != storage::Cause::kEvicted) {
      return absl::InternalError(
          absl::StrCat(storage::Quote(key), " was killed, not evicted"));
    }
    model_.Evict(key);
    ++coverage_.evictions;
  }
  return absl::OkStatus();
}

absl::Status Driver::StoreTotals() {
  for (int total = 0; total < setup_.totals; ++total) {
    std::vector<std::string> keys(storage::kMaxDependenciesPerItem);
    std::vector<storage::Dependency> inputs;
    for (std::string& key : keys) {
      key = absl::StrCat(TotalKey(total), ":", inputs.size());
      DEPCACHE_RETURN_IF_ERROR(cache_->Set({.key = key}).status());
      inputs.push_back({key});
    }
    DEPCACHE_RETURN_IF_ERROR(
        cache_->Set({.key = TotalKey(total), .depends_on = inputs}).status());
  }
  return absl::OkStatus();
}

absl::Status Driver::ReadTotals() {
  for (int total = 0; total < setup_.totals; ++total) {
    bool found = false;
    DEPCACHE_RETURN_IF_ERROR(cache_->Get(
        TotalKey(total), {},
        [&](const storage::Lookup& lookup) { found = lookup.found; }));
    DEPCACHE_RETURN_IF_ERROR(Within(TotalKey(total), Agree(found, true)));
  }
  return absl::OkStatus();
}

absl::Status Driver::CheckEnd(absl::Span<const Operation> operations) {
  std::set<std::string> keys;
  for (const Operation& op : operations) {
    if (op.kind == Kind::kSet) keys.insert(op.key);
  }
  if (!keys.empty()) {
    Operation read;
    read.keys = {keys.begin(), keys.end()};
    read.max_staleness = kAnyStaleness;
    DEPCACHE_RETURN_IF_ERROR(BatchGet(read));
  }
  DEPCACHE_RETURN_IF_ERROR(cache_->CheckInvariants());
  return cache_->Close();
}

absl::Status Driver::Apply(const Operation& op) {
  switch (op.kind) {
    case Kind::kGet:
      return Get(op);
    case Kind::kBatchGet:
      return BatchGet(op);
    case Kind::kSet:
      return Set(op);
    case Kind::kDelete:
      return Agree(cache_->Delete(op.key), model_.Delete(op.key));
    case Kind::kTouch:
      return Agree(cache_->Touch(op.key, op.duration),
                   model_.Touch(op.key, op.duration));
    case Kind::kIncrement:
      return Increment(op);
    case Kind::kAddTag:
      return Agree(cache_->AddTag(op.key, Views(op.tags)), model_.AddTag(op));
    case Kind::kAddDependency:
      return Agree(cache_->AddDependency(op.key, Dependencies(op)),
                   model_.AddDependency(op));
    case Kind::kInvalidateTags:
    case Kind::kInvalidateNamespaces:
    case Kind::kFlush:
      return Invalidate(op);
    case Kind::kGetVersions:
      return GetVersions(op);
    case Kind::kQueryDimension:
      return QueryDimension(op);
    case Kind::kReleaseLease:
      return ReleaseLease(op);
    case Kind::kInspect:
      return Inspect(op);
    case Kind::kRestart:
    case Kind::kReboot:
    case Kind::kCrash:
      return Restart(op);
    case Kind::kAdvanceClock:
      clock_.Advance(op.duration);
      model_.Advance(op.duration);
      break;
    case Kind::kStepWallClock:
      clock_.StepWall(op.duration);
      break;
    case Kind::kEvict:
      cache_->Evict(op.key);
      model_.Evict(op.key);
      break;
    case Kind::kReclaim:
      cache_->Reclaim();
      break;
  }
  return absl::OkStatus();
}

absl::Status Driver::Get(const Operation& op) {
  absl::Status verdict = absl::InternalError("Get gave no answer");
  DEPCACHE_RETURN_IF_ERROR(cache_->Get(op.key, {op.max_staleness, op.duration},
                                       [&](const storage::Lookup& lookup) {
                                         verdict =
                                             CheckLookup(op, op.key, lookup);
                                       }));
  return verdict;
}

absl::Status Driver::BatchGet(const Operation& op) {
  absl::Status verdict;
  size_t answers = 0;
  DEPCACHE_RETURN_IF_ERROR(cache_->BatchGet(
      Views(op.keys), {op.max_staleness}, [&](const storage::Lookup& lookup) {
        verdict.Update(CheckLookup(op, op.keys.at(answers++), lookup));
        return true;
      }));
  DEPCACHE_RETURN_IF_ERROR(verdict);
  return Agree(absl::StrCat(answers, " answers"),
               absl::StrCat(op.keys.size(), " answers"));
}

absl::Status Driver::CheckLookup(const Operation& op, const std::string& key,
                                 const storage::Lookup& lookup) {
  ++(lookup.found ? coverage_.hits : coverage_.misses);
  if (lookup.stale) ++coverage_.stale_hits;
  std::string actual =
      lookup.found ? ShowHit(lookup.value, lookup.flags, lookup.stale) : "miss";
  if (!lookup.fill_token.empty()) actual += " with a token";
  if (lookup.lease_granted) actual += " and the lease";

  const Model::Item* item = model_.Get(key, op.max_staleness);
  std::string expected =
      item != nullptr
          ? ShowHit(item->value, item->flags, item->stale_since.has_value())
          : "miss";
  if (item == nullptr || item->stale_since) {
    expected += " with a token";
    if (model_.Miss(key, lookup.fill_token, op.duration)) {
      expected += " and the lease";
      ++coverage_.leases_granted;
    } else if (op.duration.count() != 0) {
      ++coverage_.leases_denied;
    }
  }
  DEPCACHE_RETURN_IF_ERROR(
      Within(storage::Quote(key), Agree(actual, expected)));
  return lookup.found ? CheckVersion(key, lookup.version) : absl::OkStatus();
}

absl::Status Driver::CheckVersion(const std::string& key,
                                  storage::Version version) {
  const storage::Version expected = model_.items().at(key).version;
  if (model_.AcceptVersion(key, version)) return absl::OkStatus();
  return absl::InternalError(
      absl::StrCat(storage::Quote(key), " is at version ", version, ", not at ",
                   expected == 0 ? "a new one" : std::to_string(expected)));
}

std::vector<storage::Dependency> Driver::Dependencies(
    const Operation& op) const {
  std::vector<storage::Dependency> dependencies;
  for (const Input& input : op.inputs) {
    dependencies.push_back(
        {input.key, model_.Resolve(input.key, input.version)});
  }
  return dependencies;
}

absl::Status Driver::Set(const Operation& op) {
  const std::string token = model_.TokenText(op);
  const auto result =
      cache_->Set({.key = op.key,
                   .value = op.value,
                   .ttl = op.duration,
                   .tags = Views(op.tags),
                   .depends_on = Dependencies(op),
                   .mode = op.mode,
                   .if_version = model_.Resolve(op.key, op.if_version),
                   .fill_token = token,
                   .flags = op.flags});
  const auto expected = model_.Set(op, result.value_or(storage::SetResult{}));
  if (!result.ok()) return Agree(result.status(), expected);
  DEPCACHE_RETURN_IF_ERROR(Agree(result->outcome, expected));
  if (result->outcome == storage::SetOutcome::kStaleFill) {
    ++coverage_.refused_fills;
  }
  if (result->outcome != storage::SetOutcome::kStored) {
    return Agree(absl::StrCat("version ", result->version),
                 std::string("version 0"));
  }
  if (!op.inputs.empty()) ++coverage_.stored_with_inputs;
  if (!token.empty()) ++coverage_.accepted_fills;
  if (model_.items().at(op.key).version != 0) ++coverage_.refills;
  return CheckVersion(op.key, result->version);
}

absl::Status Driver::Increment(const Operation& op) {
  DEPCACHE_RETURN_IF_ERROR(Agree(cache_->Increment(op.key, op.number),
                                 model_.Increment(op.key, op.number)));
  if (model_.Get(op.key) == nullptr) return absl::OkStatus();
  // The model needs the new version to judge fills. Inspect leaves no trace.
  const auto inspection = cache_->Inspect({.key = op.key});
  DEPCACHE_RETURN_IF_ERROR(inspection.status());
  return CheckVersion(op.key, inspection->version);
}

absl::Status Driver::ReleaseLease(const Operation& op) {
  const std::string token = model_.TokenText(op);
  const auto released = cache_->ReleaseLease(op.key, token);
  if (token.empty()) return Agree(released, absl::InvalidArgumentError(""));
  return Agree(released, model_.ReleaseLease(op));
}

absl::Status Driver::Inspect(const Operation& op) {
  const auto inspection = cache_->Inspect({.key = op.key, .depth = op.number});
  DEPCACHE_RETURN_IF_ERROR(inspection.status());
  if (inspection->reason) ++coverage_.reasons;
  return CheckInspection(model_, op, *inspection);
}

absl::Status Driver::Invalidate(const Operation& op) {
  const auto version = Await<storage::Version>([&](auto done) {
    if (op.kind == Kind::kInvalidateTags) {
      cache_->InvalidateTags(Views(op.tags), op.duration, done);
    } else if (op.kind == Kind::kInvalidateNamespaces) {
      cache_->InvalidateNamespaces(Views(op.namespaces), op.duration, done);
    } else {
      cache_->Flush(done);
    }
  });
  DEPCACHE_RETURN_IF_ERROR(version.status());
  if (model_.Invalidate(op, *version)) return absl::OkStatus();
  return absl::InternalError(absl::StrCat("version ", *version, " is not new"));
}

absl::Status Driver::GetVersions(const Operation& op) {
  const auto versions = Await<storage::Versions>([&](auto done) {
    cache_->GetVersions(Views(op.tags), Views(op.namespaces), op.max_staleness,
                        done);
  });
  return Agree(versions, model_.GetVersions(op));
}

absl::Status Driver::QueryDimension(const Operation& op) {
  // Far more than there are keys, live or dead.
  constexpr int kMaxPages = 100;
  std::vector<std::string> matches;
  std::string token;
  for (int pages = 0; pages == 0 || !token.empty(); ++pages) {
    if (pages == kMaxPages) return absl::InternalError("the pages never end");
    const auto page =
        cache_->QueryDimension({op.axis, op.key, op.number, token});
    DEPCACHE_RETURN_IF_ERROR(page.status());
    if (op.number != 0 && std::ssize(page->matches) > op.number) {
      return absl::InternalError("a page is longer than was asked for");
    }
    matches.insert(matches.end(), page->matches.begin(), page->matches.end());
    token = page->next_page_token;
  }
  return Agree(DescribeNames(matches),
               DescribeNames(model_.QueryDimension(op)));
}

}  // namespace depcache::model
