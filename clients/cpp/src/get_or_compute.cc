#include <algorithm>
#include <chrono>
#include <map>
#include <memory>
#include <set>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "clients/cpp/src/operations.h"
#include "clients/cpp/src/read_set.h"
#include "clients/cpp/src/text.h"
#include "common/status_macros.h"
#include "depcache/client.h"

namespace depcache {
namespace internal {
namespace {

// A lease ends by itself, so giving it up is not worth a long wait.
constexpr Duration kReleaseTimeout = std::chrono::milliseconds(500);

// A hit has no fill token, so a garbled one must go before it is replaced. A
// Delete could remove the good value that another caller has just stored. This
// rewrites only the version that was read, with no time to live. If it fails,
// the next read shows that.
v1::Operation RemovalOf(std::string_view key, const GetResult& read) {
  v1::Operation operation;
  v1::SetRequest& request = *operation.mutable_set();
  request.mutable_key()->assign(key);
  request.set_value(read.value);
  request.set_if_version(read.version);
  request.mutable_ttl()->set_nanos(1);
  return operation;
}

// What one call of GetOrCompute or GetOrComputeMany does with any of its keys.
// To an enclosing loader, the whole call is one read of each.
class Computation {
 public:
  Computation(const Client& client, Transport& transport,
              const ClientOptions& client_options,
              const ComputeOptions& options)
      : client_(client),
        transport_(transport),
        client_options_(client_options),
        options_(options),
        source_(SourceTimeOf(options.source_age, ReadSet::EnclosingSource())),
        use_copies_(ReadSet::MayUseCopies(client)),
        outer_(ReadSet::Current(client)) {}
  ~Computation() {
    for (const auto& [key, version] : versions_) outer_->EndRead(key, version);
  }

  absl::StatusOr<std::string> One(std::string_view key, Client::Loader loader);
  absl::StatusOr<Client::Values> Many(const std::vector<std::string>& keys,
                                      Client::ManyLoader loader);

 private:
  absl::Status Begin(std::string_view key);
  // The value that the caller gets is the cache's, at `version`.
  void Finish(std::string_view key, int64_t version);

  absl::StatusOr<GetResult> AwaitTurn(std::string_view key);
  Reads ReadUsable(const std::vector<std::string>& keys);
  // Warns if it is a hit that the caller cannot use.
  bool IsGarbled(std::string_view key, const absl::StatusOr<GetResult>& read);

  // How to store the values of a loader. Nothing if they must not be.
  absl::StatusOr<std::optional<SetOptions>> StoreOptions(ReadSet& reads);
  void NoteStored(std::string_view key, const Transport::Result& result);

  const Client& client_;
  Transport& transport_;
  const ClientOptions& client_options_;
  const ComputeOptions& options_;
  const SourceTime source_;
  const bool use_copies_;
  const std::shared_ptr<ReadSet> outer_;
  // Empty unless there is an enclosing loader.
  std::map<std::string, int64_t, std::less<>> versions_;
};

absl::Status Computation::Begin(std::string_view key) {
  if (outer_ && versions_.emplace(key, 0).second) outer_->BeginRead();
  if (!ReadSet::IsLoading(client_, key)) return CheckName("key", key);
  return absl::FailedPreconditionError(
      absl::StrCat("key ", Quote(key), " is computed inside its own loader"));
}

void Computation::Finish(std::string_view key, int64_t version) {
  if (outer_) versions_.find(key)->second = version;
}

bool Computation::IsGarbled(std::string_view key,
                            const absl::StatusOr<GetResult>& read) {
  if (!read.ok() || !read->found || !options_.decodes ||
      options_.decodes(read->value)) {
    return false;
  }
  client_options_.on_warning(absl::StrCat(
      "key ", Quote(key), " holds bytes that do not decode; loading it again"));
  return true;
}

// Reads until there is a value to return, or it is this caller's turn to load.
// A miss without a fill token cannot be stored.
absl::StatusOr<GetResult> Computation::AwaitTurn(std::string_view key) {
  Clock& clock = *client_options_.clock;
  const auto start = clock.Now();
  const GetOptions get{options_.max_staleness, options_.lease, options_.timeout,
                       options_.source_age};
  BackOff back_off(std::chrono::milliseconds(5),
                   std::chrono::milliseconds(200));
  bool discarded = false;
  bool may_be_read_only = !client_options_.token.empty();
  while (true) {
    absl::StatusOr<GetResult> read =
        Read(transport_, key, get, source_, use_copies_);
    if (!read.ok() || read->lease_granted) return read;
    // Without leases nobody else is recomputing, so a stale value will not do.
    if (read->stale && get.lease == Duration(0)) read->found = false;
    if (IsGarbled(key, read)) {
      read->found = false;
      // A stale hit has a token, and somebody else has its lease.
      if (read->stale || std::exchange(discarded, true)) return read;
      transport_.Run(RemovalOf(key, *read), options_.timeout).IgnoreError();
      continue;
    }
    if (read->found || read->fill_failed) return read;
    const Duration left = options_.max_wait - (clock.Now() - start);
    if (get.lease == Duration(0) || left <= Duration(0)) return read;
    // A read-only token never gets a lease, and Get does not say why. Releasing
    // one that is not held changes nothing, and only such a token is denied.
    if (std::exchange(may_be_read_only, false) &&
        absl::IsPermissionDenied(Release(transport_, key, read->fill_token,
                                         /*failed=*/false, options_.timeout)
                                     .status())) {
      return read;
    }
    clock.Sleep(std::min(back_off.Next(), left));
  }
}

// Garbled hits come back as misses.
Reads Computation::ReadUsable(const std::vector<std::string>& keys) {
  const BatchGetOptions get{.timeout = options_.timeout,
                            .source_age = options_.source_age};
  Reads reads = ReadMany(transport_, keys, get, source_, use_copies_);
  std::vector<std::string> garbled;
  std::vector<size_t> places;
  std::vector<v1::Operation> removals;
  for (size_t i = 0; i < keys.size(); ++i) {
    if (!IsGarbled(keys[i], reads[i])) continue;
    garbled.push_back(keys[i]);
    places.push_back(i);
    removals.push_back(RemovalOf(keys[i], *reads[i]));
  }
  transport_.RunAll(std::move(removals), options_.timeout);
  Reads again = ReadMany(transport_, garbled, get, source_, use_copies_);
  for (size_t i = 0; i < garbled.size(); ++i) {
    if (IsGarbled(garbled[i], again[i])) again[i]->found = false;
    reads[places[i]] = std::move(again[i]);
  }
  return reads;
}

absl::StatusOr<std::optional<SetOptions>> Computation::StoreOptions(
    ReadSet& reads) {
  // The caller's mistakes are errors. What the server refuses is a warning.
  if (options_.ttl < Duration(0)) {
    return absl::InvalidArgumentError("ttl is negative");
  }
  std::set<std::string> tags(options_.tags.begin(), options_.tags.end());
  tags.insert(reads.tags().begin(), reads.tags().end());
  for (const std::string& tag : tags) {
    DEPCACHE_RETURN_IF_ERROR(CheckName("tag", tag));
  }
  auto dependencies = reads.Dependencies();
  if (!dependencies) return std::optional<SetOptions>();
  return std::optional(SetOptions{.ttl = options_.ttl,
                                  .tags = {tags.begin(), tags.end()},
                                  .depends_on = *std::move(dependencies)});
}

void Computation::NoteStored(std::string_view key,
                             const Transport::Result& result) {
  if (result.ok()) return Finish(key, result->set().version());
  const absl::Status& status = result.status();
  if (absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status) ||
      absl::IsPermissionDenied(status)) {
    return;
  }
  client_options_.on_warning(
      absl::StrCat("key ", Quote(key), " was not stored: ", status.message()));
}

absl::StatusOr<std::string> Computation::One(std::string_view key,
                                             Client::Loader loader) {
  DEPCACHE_RETURN_IF_ERROR(Begin(key));
  absl::StatusOr<GetResult> read = AwaitTurn(key);
  if (!read.ok() && !IsOutage(read.status())) return read.status();
  if (!read.ok()) read = GetResult();
  if (read->found && !read->lease_granted) {
    Finish(key, FreshVersion(*read));
    return std::move(read->value);
  }

  std::shared_ptr<LeaseKeeper::Lease> lease;
  if (read->lease_granted) {
    lease = std::make_shared<LeaseKeeper::Lease>(key, read->fill_token,
                                                 options_.lease);
    transport_.leases().Keep(lease);
  }
  // Also runs when the loader throws.
  const absl::Cleanup release = [&] {
    if (!lease) return;
    const Duration timeout = options_.timeout.value_or(client_options_.timeout);
    Release(transport_, key, read->fill_token, /*failed=*/true,
            std::min(timeout, kReleaseTimeout))
        .IgnoreError();
  };
  const auto reads =
      std::make_shared<ReadSet>(std::vector{std::string(key)}, source_);
  absl::StatusOr<std::string> value = [&] {
    const Tracking tracking(client_, reads);
    return loader();
  }();
  if (!value.ok() || read->fill_token.empty()) return value;
  absl::StatusOr<std::optional<SetOptions>> store = StoreOptions(*reads);
  if (!store.ok()) return store.status();
  if (!store->has_value()) return value;

  (*store)->fill_token = read->fill_token;
  v1::Operation set;
  DEPCACHE_RETURN_IF_ERROR(PutSet(key, *value, **store, set));
  const Transport::Result result =
      transport_.Run(std::move(set), options_.timeout);
  // A Set that is answered ends the lease, stored or not.
  if (result.ok()) lease = nullptr;
  NoteStored(key, result);
  return value;
}

absl::StatusOr<Client::Values> Computation::Many(
    const std::vector<std::string>& keys, Client::ManyLoader loader) {
  std::vector<std::string> distinct;
  std::set<std::string_view> seen;
  for (const std::string& key : keys) {
    DEPCACHE_RETURN_IF_ERROR(Begin(key));
    if (seen.insert(key).second) distinct.push_back(key);
  }
  Reads found = ReadUsable(distinct);
  Client::Values values;
  std::vector<std::string> missing;
  std::vector<std::string> tokens;
  for (size_t i = 0; i < distinct.size(); ++i) {
    absl::StatusOr<GetResult>& read = found[i];
    if (!read.ok() && !IsOutage(read.status())) return read.status();
    if (read.ok() && read->found) {
      Finish(distinct[i], FreshVersion(*read));
      values[distinct[i]] = std::move(read->value);
    } else {
      missing.push_back(distinct[i]);
      tokens.push_back(read.ok() ? read->fill_token : "");
    }
  }
  if (missing.empty()) return values;

  const auto reads = std::make_shared<ReadSet>(missing, source_);
  absl::StatusOr<Client::Values> loaded = [&] {
    const Tracking tracking(client_, reads);
    return loader(missing);
  }();
  if (!loaded.ok()) return loaded;
  absl::StatusOr<std::optional<SetOptions>> store = StoreOptions(*reads);
  if (!store.ok()) return store.status();

  std::vector<v1::Operation> sets;
  std::vector<std::string_view> offered;
  for (size_t i = 0; i < missing.size(); ++i) {
    auto value = loaded->extract(missing[i]);
    if (value && store->has_value() && !tokens[i].empty()) {
      (*store)->fill_token = tokens[i];
      DEPCACHE_RETURN_IF_ERROR(
          PutSet(missing[i], value.mapped(), **store, sets.emplace_back()));
      offered.push_back(missing[i]);
    }
    values.insert(std::move(value));
  }
  const std::vector<Transport::Result> results =
      transport_.RunAll(std::move(sets), options_.timeout);
  for (size_t i = 0; i < offered.size(); ++i)
    NoteStored(offered[i], results[i]);
  return values;
}

}  // namespace
}  // namespace internal

absl::StatusOr<std::string> Client::GetOrCompute(
    std::string_view key, Loader loader, const ComputeOptions& options) {
  return internal::Computation(*this, *transport_, options_, options)
      .One(key, loader);
}

absl::StatusOr<Client::Values> Client::GetOrComputeMany(
    const std::vector<std::string>& keys, ManyLoader loader,
    const ComputeManyOptions& options) {
  const ComputeOptions each{.ttl = options.ttl,
                            .tags = options.tags,
                            .timeout = options.timeout,
                            .source_age = options.source_age,
                            .decodes = options.decodes};
  return internal::Computation(*this, *transport_, options_, each)
      .Many(keys, loader);
}

}  // namespace depcache
