// The handler of Watch.

#include <memory>
#include <string>
#include <utility>

#include "common/status_macros.h"
#include "service/api/convert.h"
#include "service/api/handlers.h"
#include "service/api/wire/wire.h"
#include "storage/observe/observer.h"

namespace depcache::service {
namespace {

v1::InvalidationKind KindOf(storage::Scope scope) {
  if (scope == storage::Scope::kEverything) return v1::INVALIDATION_KIND_FLUSH;
  return scope == storage::Scope::kTag ? v1::INVALIDATION_KIND_TAG
                                       : v1::INVALIDATION_KIND_NAMESPACE;
}

class WatchConversation final : public Conversation {
 public:
  WatchConversation(storage::Feed& feed, Wake wake)
      : feed_(feed), wake_(std::move(wake)) {}

  absl::Status Receive(grpc::ByteBuffer& bytes) override {
    if (watcher_ != nullptr) return NotOneRequest();
    v1::WatchRequest request;
    DEPCACHE_RETURN_IF_ERROR(Parse(bytes, request));
    auto watcher = feed_.Watch(request.prefix(), wake_);
    if (!watcher.ok()) return watcher.status();
    watcher_ = *std::move(watcher);
    return absl::OkStatus();
  }

  absl::Status EndOfInput() override {
    return watcher_ == nullptr ? NotOneRequest() : absl::OkStatus();
  }

  absl::StatusOr<Turn> Next(grpc::ByteBuffer& bytes) override {
    if (watcher_ == nullptr) return Turn::kNothingYet;
    v1::WatchResponse response;
    if (std::exchange(greeted_, true)) {
      Read(response);
      if (response.invalidations().empty() && !response.missed())
        return Turn::kNothingYet;
    }
    bytes = Serialize(response);
    return Turn::kMessage;
  }

 private:
  static absl::Status NotOneRequest() {
    return absl::InvalidArgumentError("Watch takes exactly one request");
  }

  void Read(v1::WatchResponse& response) {
    response.set_missed(watcher_->Read(
        [&](const storage::Announcement& call, const std::string& name) {
          v1::Invalidation& each = *response.add_invalidations();
          each.set_kind(KindOf(call.scope));
          each.set_name(AsField(name));
          each.set_version(call.version);
          if (call.grace > storage::Duration::zero())
            WriteDuration(call.grace, *each.mutable_grace());
        }));
  }

  storage::Feed& feed_;
  const Wake wake_;
  std::unique_ptr<storage::Feed::Watcher> watcher_;
  bool greeted_ = false;
};

}  // namespace

Opened Open(rpc::Watch /*rpc*/, storage::Cache& cache,
            Conversation::Wake wake) {
  return std::make_unique<WatchConversation>(cache.observer().feed,
                                             std::move(wake));
}

}  // namespace depcache::service
