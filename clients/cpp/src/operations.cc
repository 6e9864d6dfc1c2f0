#include "clients/cpp/src/operations.h"

#include <memory>
#include <utility>

#include "clients/cpp/src/convert.h"

namespace depcache::internal {
namespace {

static_assert(static_cast<int>(SetMode::kAdd) == v1::SET_MODE_ADD &&
              static_cast<int>(SetMode::kReplace) == v1::SET_MODE_REPLACE);

template <typename Options, typename ReadRequest>
absl::Status PutAges(const Options& options, Margin& margin,
                     ReadRequest& request) {
  if (options.source_age < Duration(0)) {
    return absl::InvalidArgumentError("source_age is negative");
  }
  if (options.max_staleness != Duration(0)) {
    Put(options.max_staleness, request.mutable_max_staleness());
  }
  if (const Duration age = margin.Begin(); age != Duration(0)) {
    Put(age, request.mutable_source_age());
  }
  return absl::OkStatus();
}

GetResult TakeGet(v1::GetResponse& response) {
  return {.found = response.found(),
          .value = response.found() ? std::move(*response.mutable_value()) : "",
          .version = response.version(),
          .flags = response.flags(),
          .stale = response.stale(),
          .fill_token = response.fill_token(),
          .lease_granted = response.lease_granted(),
          .fill_failed = response.fill_failed()};
}

absl::Status PutGet(std::string_view key, const GetOptions& options,
                    Margin& margin, v1::Operation& operation) {
  // GetAsync has no unary path, and a huge key would break the shared stream.
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  v1::GetRequest& request = *operation.mutable_get();
  request.mutable_key()->assign(key);
  if (options.lease != Duration(0)) Put(options.lease, request.mutable_lease());
  return PutAges(options, margin, request);
}

absl::StatusOr<GetResult> TakeGet(Transport::Result result) {
  if (!result.ok()) return result.status();
  return TakeGet(*result->mutable_get());
}

bool HasToken(const absl::StatusOr<GetResult>& read) {
  return read.ok() && !read->fill_token.empty();
}

v1::Operation ReleaseOf(std::string_view key, const GetResult& read) {
  v1::Operation operation;
  operation.mutable_release_lease()->mutable_key()->assign(key);
  operation.mutable_release_lease()->set_fill_token(read.fill_token);
  return operation;
}

// A GetAsync with a source, which may have to ask more than once.
struct AsyncRead {
  Transport& transport;
  std::string key;
  GetOptions options;
  Margin margin;
  Deadline deadline;
  Client::GetCallback done;
};

void Ask(const std::shared_ptr<AsyncRead>& call);

void OnAnswer(const std::shared_ptr<AsyncRead>& call,
              absl::StatusOr<GetResult> read) {
  if (!HasToken(read) || call->margin.Sufficed())
    return call->done(std::move(read));
  if (!read->lease_granted) return Ask(call);
  call->transport.RunAsync(ReleaseOf(call->key, *read), call->deadline - Now(),
                           [call](const Transport::Result&) { Ask(call); });
}

void Ask(const std::shared_ptr<AsyncRead>& call) {
  v1::Operation operation;
  absl::Status status =
      PutGet(call->key, call->options, call->margin, operation);
  if (!status.ok()) return call->done(std::move(status));
  call->transport.RunAsync(std::move(operation), call->deadline - Now(),
                           [call](Transport::Result answer) {
                             OnAnswer(call, TakeGet(std::move(answer)));
                           });
}

Reads ReadManyOnce(Transport& transport, const std::vector<std::string>& keys,
                   const BatchGetOptions& options, Margin& margin,
                   Deadline deadline) {
  v1::BatchGetRequest common;
  if (const absl::Status status = PutAges(options, margin, common);
      !status.ok()) {
    return Reads(keys.size(), status);
  }
  const std::vector<std::vector<size_t>> groups = transport.GroupByOwner(keys);
  std::vector<v1::Operation> operations(groups.size());
  for (size_t g = 0; g < groups.size(); ++g) {
    v1::BatchGetRequest& request = *operations[g].mutable_batch_get();
    request = common;
    for (const size_t i : groups[g]) {
      const absl::Status status = Put("key", keys[i], request.add_keys());
      if (!status.ok()) return Reads(keys.size(), status);
    }
  }
  std::vector<Transport::Result> results =
      transport.RunAll(std::move(operations), deadline - Now());
  Reads reads(keys.size());
  for (size_t g = 0; g < groups.size(); ++g) {
    Transport::Result& result = results[g];
    if (result.ok() &&
        result->batch_get().results_size() != std::ssize(groups[g])) {
      result = absl::InternalError("the response does not fit the request");
    }
    int position = 0;
    for (const size_t i : groups[g]) {
      if (result.ok()) {
        reads[i] =
            TakeGet(*result->mutable_batch_get()->mutable_results(position++));
      } else {
        reads[i] = result.status();
      }
    }
  }
  return reads;
}

Reads ReadManyFromServer(Transport& transport,
                         const std::vector<std::string>& keys,
                         const BatchGetOptions& options, SourceTime source) {
  const Deadline deadline = transport.DeadlineOf(options.timeout);
  Margin margin(source);
  Reads reads = ReadManyOnce(transport, keys, options, margin, deadline);
  while (!margin.Sufficed()) {
    std::vector<std::string> late;
    for (size_t i = 0; i < keys.size(); ++i) {
      if (HasToken(reads[i])) late.push_back(keys[i]);
    }
    if (late.empty()) break;
    Reads again = ReadManyOnce(transport, late, options, margin, deadline);
    auto next = again.begin();
    for (absl::StatusOr<GetResult>& read : reads) {
      if (HasToken(read)) read = std::move(*next++);
    }
  }
  return reads;
}

// A read with a bad option must get its error, whether it has a copy or not.
bool IsValid(const BatchGetOptions& options) {
  return options.max_staleness >= Duration(0) &&
         options.source_age >= Duration(0);
}

std::optional<GetResult> FindCopy(Transport& transport, std::string_view key,
                                  const GetOptions& options, bool use_copies) {
  const bool valid = options.lease >= Duration(0) &&
                     IsValid({.max_staleness = options.max_staleness,
                              .source_age = options.source_age});
  return use_copies && valid ? transport.FindCopy(key) : std::nullopt;
}

}  // namespace

absl::Status PutSet(std::string_view key, std::string_view value,
                    const SetOptions& options, v1::Operation& operation) {
  v1::SetRequest& request = *operation.mutable_set();
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  DEPCACHE_RETURN_IF_ERROR(Put("tag", options.tags, request.mutable_tags()));
  DEPCACHE_RETURN_IF_ERROR(
      Put(options.depends_on, request.mutable_depends_on()));
  DEPCACHE_RETURN_IF_ERROR(
      Put("fill token", options.fill_token, request.mutable_fill_token()));
  request.mutable_value()->assign(value);
  if (options.ttl != Duration(0)) Put(options.ttl, request.mutable_ttl());
  request.set_mode(static_cast<v1::SetMode>(options.mode));
  request.set_if_version(options.if_version);
  request.set_flags(options.flags);
  return absl::OkStatus();
}

absl::StatusOr<GetResult> Read(Transport& transport, std::string_view key,
                               const GetOptions& options, SourceTime source,
                               bool use_copies) {
  if (auto copy = FindCopy(transport, key, options, use_copies))
    return *std::move(copy);
  const Deadline deadline = transport.DeadlineOf(options.timeout);
  Margin margin(source);
  while (true) {
    v1::Operation operation;
    DEPCACHE_RETURN_IF_ERROR(PutGet(key, options, margin, operation));
    absl::StatusOr<GetResult> read =
        TakeGet(transport.Run(std::move(operation), deadline - Now()));
    if (!HasToken(read) || margin.Sufficed()) return read;
    if (read->lease_granted) {
      transport.Run(ReleaseOf(key, *read), deadline - Now()).IgnoreError();
    }
  }
}

void ReadAsync(Transport& transport, std::string_view key,
               const GetOptions& options, SourceTime source, bool use_copies,
               Client::GetCallback done) {
  if (auto copy = FindCopy(transport, key, options, use_copies)) {
    return transport.Post(
        [done = std::move(done), hit = *std::move(copy)]() mutable {
          done(std::move(hit));
        });
  }
  if (!source) {
    Margin none(source);
    v1::Operation operation;
    absl::Status status = PutGet(key, options, none, operation);
    if (!status.ok()) return done(std::move(status));
    return transport.RunAsync(
        std::move(operation), options.timeout,
        [done = std::move(done)](Transport::Result answer) {
          done(TakeGet(std::move(answer)));
        });
  }
  Ask(std::make_shared<AsyncRead>(
      AsyncRead{transport, std::string(key), options, Margin(source),
                transport.DeadlineOf(options.timeout), std::move(done)}));
}

Reads ReadMany(Transport& transport, const std::vector<std::string>& keys,
               const BatchGetOptions& options, SourceTime source,
               bool use_copies) {
  if (!use_copies || !transport.CopiesAnswer() || !IsValid(options) ||
      keys.size() > Transport::kMaxKeys) {
    return ReadManyFromServer(transport, keys, options, source);
  }
  Reads reads(keys.size());
  std::vector<std::string> missing;
  for (size_t i = 0; i < keys.size(); ++i) {
    if (auto copy = transport.FindCopy(keys[i])) {
      reads[i] = *std::move(copy);
    } else {
      missing.push_back(keys[i]);
    }
  }
  Reads fetched = ReadManyFromServer(transport, missing, options, source);
  auto next = fetched.begin();
  for (absl::StatusOr<GetResult>& read : reads) {
    if (!read.ok()) read = std::move(*next++);
  }
  return reads;
}

absl::StatusOr<bool> Release(Transport& transport, std::string_view key,
                             std::string_view fill_token, bool failed,
                             Timeout timeout) {
  v1::Operation operation;
  v1::ReleaseLeaseRequest& request = *operation.mutable_release_lease();
  DEPCACHE_RETURN_IF_ERROR(Put("key", key, request.mutable_key()));
  DEPCACHE_RETURN_IF_ERROR(
      Put("fill token", fill_token, request.mutable_fill_token()));
  request.set_failed(failed);
  const auto result = transport.Run(std::move(operation), timeout);
  if (!result.ok()) return result.status();
  return result->release_lease().released();
}

}  // namespace depcache::internal
