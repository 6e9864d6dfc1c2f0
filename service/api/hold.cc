// The handler of Hold.

#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "common/status_macros.h"
#include "service/api/convert.h"
#include "service/api/handlers.h"
#include "service/api/wire/wire.h"
#include "storage/holds/holds.h"

namespace depcache::service {
namespace {

// More than any valid message takes. Its packed lists would parse to eight
// times their size.
constexpr size_t kMaxHoldRequestBytes = size_t{256} << 10;

class HoldConversation final : public Conversation {
 public:
  HoldConversation(storage::Cache& cache, storage::HolderId id)
      : cache_(cache), id_(id) {}
  ~HoldConversation() override { cache_.holds().Disconnect(id_); }

  absl::Status Receive(grpc::ByteBuffer& bytes) override {
    if (bytes.Length() > kMaxHoldRequestBytes) {
      return absl::InvalidArgumentError(absl::StrCat(
          "the message takes ", bytes.Length(), " bytes; release and used may ",
          "have ", storage::kMaxPerRequest, " entries each"));
    }
    v1::HoldRequest request;
    if (!ParseView(ViewOf(TakeWhole(bytes)), request))
      return MalformedRequest(request.GetTypeName());
    DEPCACHE_RETURN_IF_ERROR(cache_.NoteUsed(id_, request.used()));
    over_ |= request.leave();
    return cache_.holds().Receive(id_, {.ping = request.ping(),
                                        .recalled = request.recalled(),
                                        .release = request.release(),
                                        .leave = request.leave()});
  }

  absl::Status EndOfInput() override {
    over_ = true;
    return absl::OkStatus();
  }

  absl::StatusOr<Turn> Next(grpc::ByteBuffer& bytes) override {
    if (over_) return Turn::kEnd;
    absl::StatusOr<std::optional<storage::ToHolder>> next =
        cache_.holds().Next(id_);
    if (!next.ok()) return next.status();
    std::optional<storage::ToHolder>& message = *next;
    if (!message) return Turn::kNothingYet;
    v1::HoldResponse response;
    response.set_holder(message->holder);
    response.set_recall(message->recall);
    for (std::string& key : message->keys) response.add_keys(std::move(key));
    response.set_all(message->all);
    response.set_pong(message->pong);
    if (message->pong != 0)
      WriteDuration(message->time, *response.mutable_time());
    bytes = Serialize(response);
    return Turn::kMessage;
  }

 private:
  storage::Cache& cache_;
  const storage::HolderId id_;
  bool over_ = false;
};

}  // namespace

Opened Open(rpc::Hold /*rpc*/, storage::Cache& cache, Conversation::Wake wake) {
  const absl::StatusOr<storage::HolderId> id =
      cache.holds().Connect(std::move(wake));
  if (!id.ok()) return id.status();
  return std::make_unique<HoldConversation>(cache, *id);
}

}  // namespace depcache::service
