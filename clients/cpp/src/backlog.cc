#include "clients/cpp/src/backlog.h"

#include <vector>

#include "absl/strings/str_cat.h"
#include "clients/cpp/src/text.h"
#include "common/status_macros.h"
#include "protos/rpcs.h"

namespace depcache::internal {
namespace {

constexpr Duration kRetryPause = std::chrono::seconds(1);
// A client's short timeout is meant for single keys, not for all the names.
constexpr Duration kLeastDeliveryTime = std::chrono::seconds(2);

template <typename Invalidation>
absl::Status SendOn(Route& route, const LinkPtr& link,
                    const Invalidation& request, Duration timeout) {
  using Rpc = rpc::Taking<Invalidation>;
  typename Rpc::Response response;
  return route.Send(link, {Rpc::kPath, request, response},
                    DeadlineAfter(timeout));
}

}  // namespace

Backlog::Backlog(Route& route, const ClientOptions& options)
    : route_(route),
      timeout_(std::max(options.timeout, kLeastDeliveryTime)),
      warn_(options.on_warning),
      worker_([this] { return Retry(); }) {}

void Backlog::Close() {
  worker_.Stop();
  size_t left = 0;
  {
    const Lock lock(mutex_);
    left = kept_.size();
  }
  if (left > 0) {
    warn_(absl::StrCat("the client was destroyed before it could send ", left,
                       " failed invalidations again"));
  }
}

void Backlog::Keep(const v1::InvalidateTagRequest& request) {
  Keep(Kind::kTag, request.tags());
}

void Backlog::Keep(const v1::InvalidateNamespaceRequest& request) {
  Keep(Kind::kNamespace, request.namespaces());
}

void Backlog::Keep(const v1::FlushRequest& /*request*/) {
  Names nameless;
  nameless.Add();
  Keep(Kind::kFlush, nameless);
}

void Backlog::Keep(Kind kind, const Names& names) {
  size_t lost = 0;
  {
    const Lock lock(mutex_);
    ++keeps_;
    for (const std::string& name : names) {
      if (name.size() > kMaxNameBytes) continue;
      if (kept_.size() < kMaxNames || kind == Kind::kFlush ||
          kept_.contains({kind, name})) {
        kept_[{kind, name}] = keeps_;
      } else {
        ++lost;
      }
    }
    // A server that serves but fails invalidations holds calls back only once.
    if (empty_.exchange(kept_.empty()) || !route_.Healthy()) route_.Readmit();
  }
  worker_.WakeBy(DeadlineAfter(kRetryPause));
  if (lost > 0) {
    warn_(absl::StrCat(lost, " names of a failed invalidation are lost: the ",
                       "client already keeps ", kMaxNames, " to send later"));
  }
}

absl::Status Backlog::Deliver(const LinkPtr& link) {
  std::map<Kind, std::vector<std::string>> due;
  int64_t covered = 0;
  {
    const Lock lock(mutex_);
    for (const auto& entry : kept_) {
      due[entry.first.first].push_back(entry.first.second);
    }
    covered = keeps_;
  }
  for (const auto& group : due) {
    DEPCACHE_RETURN_IF_ERROR(Send(link, group.first, group.second));
    const Lock lock(mutex_);
    std::erase_if(kept_, [&](const auto& entry) {
      return entry.first.first == group.first && entry.second <= covered;
    });
    empty_ = kept_.empty();
  }
  return absl::OkStatus();
}

absl::Status Backlog::Send(const LinkPtr& link, Kind kind,
                           std::span<const std::string> names) {
  absl::Status status;
  if (kind == Kind::kTag) {
    v1::InvalidateTagRequest request;
    request.mutable_tags()->Add(names.begin(), names.end());
    status = SendOn(route_, link, request, timeout_);
  } else if (kind == Kind::kNamespace) {
    v1::InvalidateNamespaceRequest request;
    request.mutable_namespaces()->Add(names.begin(), names.end());
    status = SendOn(route_, link, request, timeout_);
  } else {
    status = SendOn(route_, link, v1::FlushRequest(), timeout_);
  }
  if (status.ok() || IsOutage(status)) return status;
  // One bad name must not take the others with it.
  if (absl::IsInvalidArgument(status) && names.size() > 1) {
    DEPCACHE_RETURN_IF_ERROR(Send(link, kind, names.first(names.size() / 2)));
    return Send(link, kind, names.subspan(names.size() / 2));
  }
  warn_(absl::StrCat(
      "the server refused ", names.size(),
      " failed invalidations that were sent again: ", status.message()));
  return absl::OkStatus();
}

Deadline Backlog::Retry() {
  if (const Route::View view = route_.Look(); view.state == Route::State::kUp) {
    Deliver(view.link).IgnoreError();
  }
  return empty() ? kNever : DeadlineAfter(kRetryPause);
}

}  // namespace depcache::internal
