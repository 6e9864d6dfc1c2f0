#include "service/api/recalls.h"

#include <utility>

namespace depcache::service {
namespace {

// Deletes itself when it passes the answer on.
class RecallingResponder final : public Responder {
 public:
  RecallingResponder(storage::Holds& holds, storage::Recalls recalls,
                     Responder& inner)
      : holds_(holds), recalls_(std::move(recalls)), inner_(inner) {}

  void Respond(grpc::ByteBuffer& response) override {
    response_.Swap(&response);
    Await(absl::OkStatus());
  }
  void Fail(const absl::Status& status) override { Await(status); }
  size_t Room() const override { return inner_.Room(); }

 private:
  void Await(absl::Status status) {
    const storage::Recalls recalls = std::move(recalls_);
    holds_.Await(recalls, [this, status = std::move(status)](
                              const absl::Status& recalled) {
      const std::unique_ptr<RecallingResponder> self(this);
      if (!recalled.ok()) return inner_.Fail(recalled);
      if (!status.ok()) return inner_.Fail(status);
      inner_.Respond(response_);
    });
  }

  storage::Holds& holds_;
  storage::Recalls recalls_;
  Responder& inner_;
  grpc::ByteBuffer response_;
};

}  // namespace

Responder& AfterRecalls(storage::Holds& holds, storage::Recalls recalls,
                        Responder& responder) {
  if (recalls.empty() || responder.AwaitsItself(recalls)) return responder;
  return *new RecallingResponder(holds, std::move(recalls), responder);
}

}  // namespace depcache::service
