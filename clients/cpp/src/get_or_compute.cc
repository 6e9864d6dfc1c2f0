#include <algorithm>
#include <chrono>
#include <memory>
#include <random>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "clients/cpp/src/read_set.h"
#include "clients/cpp/src/text.h"
#include "depcache/client.h"

namespace depcache {
namespace {

constexpr Duration kFirstBackOff = std::chrono::milliseconds(5);
constexpr Duration kLongestBackOff = std::chrono::milliseconds(200);
// A lease ends by itself, so giving it up is not worth a long wait.
constexpr Duration kReleaseTimeout = std::chrono::milliseconds(500);

// Whether the cache is at fault, and not the caller.
bool IsOutage(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status) ||
         absl::IsResourceExhausted(status);
}

// Between half of `limit` and all of it.
Duration Jittered(Duration limit) {
  thread_local std::minstd_rand random(std::random_device{}());
  return Duration(std::uniform_int_distribution<Duration::rep>(
      limit.count() / 2, limit.count())(random));
}

}  // namespace

// Reads until there is a value to return, or it is this caller's turn to load.
absl::StatusOr<GetResult> Client::AwaitTurn(std::string_view key,
                                            const ComputeOptions& options) {
  Clock& clock = *options_.clock;
  const auto start = clock.Now();
  const GetOptions get{options.max_staleness, options.lease, options.timeout};
  for (Duration back_off = kFirstBackOff;;
       back_off = std::min(2 * back_off, kLongestBackOff)) {
    absl::StatusOr<GetResult> read = Read(key, get);
    if (!read.ok() || read->found || read->lease_granted) return read;
    const Duration left = options.max_wait - (clock.Now() - start);
    if (get.lease == Duration(0) || left <= Duration(0)) return read;
    // A read-only token never gets a lease, and Get does not say why. Releasing
    // one that is not held changes nothing, and only such a token is denied.
    if (back_off == kFirstBackOff && !options_.token.empty() &&
        absl::IsPermissionDenied(
            ReleaseLease(key, read->fill_token, options.timeout).status())) {
      return read;
    }
    clock.Sleep(std::min(Jittered(back_off), left));
  }
}

absl::StatusOr<std::string> Client::GetOrCompute(
    std::string_view key, Loader loader, const ComputeOptions& options) {
  using internal::ReadSet;
  // To an enclosing loader, this whole call is one read.
  const std::shared_ptr<ReadSet> outer = ReadSet::Current(*this);
  int64_t version = 0;
  if (outer) outer->BeginRead();
  const absl::Cleanup report = [&] {
    if (outer) outer->EndRead(key, version);
  };
  if (ReadSet::IsLoading(*this, key)) {
    return absl::FailedPreconditionError(absl::StrCat(
        "key ", internal::Quote(key), " is computed inside its own loader"));
  }

  absl::StatusOr<GetResult> read = AwaitTurn(key, options);
  if (!read.ok() && !IsOutage(read.status())) return read.status();
  // Without leases nobody else is recomputing, so a stale value will not do.
  if (read.ok() && read->found && !read->lease_granted &&
      (!read->stale || options.lease != Duration(0))) {
    version = internal::FreshVersion(*read);
    return std::move(read->value);
  }

  // Also runs when the loader throws.
  const absl::Cleanup release = [&] {
    if (version != 0 || !read.ok() || !read->lease_granted) return;
    const Duration timeout = options.timeout.value_or(options_.timeout);
    ReleaseLease(key, read->fill_token, std::min(timeout, kReleaseTimeout))
        .IgnoreError();
  };
  const auto reads = std::make_shared<ReadSet>(key);
  absl::StatusOr<std::string> value = [&] {
    const internal::Tracking tracking(*this, reads);
    return loader();
  }();
  if (!value.ok() || !read.ok()) return value;
  auto dependencies = reads->Dependencies();
  if (!dependencies) return value;

  const absl::StatusOr<SetResult> set =
      Set(key, *value,
          {.ttl = options.ttl,
           .tags = options.tags,
           .depends_on = *std::move(dependencies),
           .fill_token = read->fill_token,
           .timeout = options.timeout});
  if (set.ok()) {
    version = set->version;
  } else if (absl::IsFailedPrecondition(set.status())) {
    options_.on_warning(
        absl::StrCat("key ", internal::Quote(key),
                     " was not stored: ", set.status().message()));
  } else if (!IsOutage(set.status()) &&
             !absl::IsPermissionDenied(set.status())) {
    return set.status();
  }
  return value;
}

}  // namespace depcache
