// Each part of the input is a call: one byte, then the request. The byte's low
// five bits are an index of Methods(), and the others are below. A call of Hold
// or Watch is a message on the input's stream of that kind, and reads whose
// holder is 1 use that of the Hold stream.

#include <algorithm>
#include <chrono>
#include <future>
#include <map>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "common/utf8.h"
#include "depcache/v1/cache.pb.h"
#include "service/api/executor.h"
#include "service/api/wire/batch_reader.h"
#include "service/api/wire/wire.h"
#include "storage/holds/holds.h"
#include "tests/fuzz/support.h"
#include "tests/fuzz/targets.h"

namespace depcache::fuzz {
namespace {

namespace protobuf = google::protobuf;
using service::BatchReader;

constexpr std::chrono::seconds kNearTimeout{2};

constexpr int kMethodBits = 0x1F;
constexpr int kReadOnlyBit = 0x20;
constexpr int kEndOfInputBit = 0x40;
constexpr int kASecondLaterBit = 0x80;

class AwaitedResponder final : public service::Responder {
 public:
  void Respond(grpc::ByteBuffer& response) override {
    Answer(std::string(service::ViewOf(service::TakeWhole(response))));
  }
  void Fail(const absl::Status& status) override { Answer(status); }
  size_t Room() const override { return storage::kMaxMessageBytes; }

  bool answered() const {
    return future_.wait_for(std::chrono::seconds(0)) ==
           std::future_status::ready;
  }
  absl::StatusOr<std::string> Await() { return future_.get(); }

 private:
  using Promise = std::promise<absl::StatusOr<std::string>>;

  void Answer(absl::StatusOr<std::string> answer) {
    // The copy outlives this responder, which may go once the value is set.
    std::shared_ptr(promise_)->set_value(std::move(answer));
  }

  const std::shared_ptr<Promise> promise_ = std::make_shared<Promise>();
  std::future<absl::StatusOr<std::string>> future_ = promise_->get_future();
};

// The operation that the reader's views stand for.
v1::Operation Rebuild(const BatchReader& reader,
                      const BatchReader::Step& step) {
  v1::Operation operation;
  const storage::Names names = reader.names(step.first_name, step.name_count);
  switch (step.form) {
    case BatchReader::Form::kGet:
      operation.mutable_get()->set_key(std::string(names.front()));
      operation.mutable_get()->set_holder(step.holder);
      break;
    case BatchReader::Form::kBatchGet: {
      v1::BatchGetRequest& out = *operation.mutable_batch_get();
      for (const std::string_view key : names) out.add_keys(std::string(key));
      out.set_holder(step.holder);
      break;
    }
    case BatchReader::Form::kSet: {
      const storage::SetRequest set = reader.SetOf(step);
      v1::SetRequest& out = *operation.mutable_set();
      out.set_key(std::string(set.key));
      out.set_value(std::string(set.value));
      for (const storage::Dependency& dependency : set.depends_on) {
        v1::Dependency& added = *out.add_depends_on();
        added.set_key(std::string(dependency.key));
        added.set_version(dependency.version);
      }
      out.mutable_ttl()->set_seconds(set.ttl / std::chrono::seconds(1));
      out.mutable_ttl()->set_nanos(
          static_cast<int32_t>((set.ttl % std::chrono::seconds(1)).count()));
      for (const std::string_view tag : set.tags)
        out.add_tags(std::string(tag));
      out.set_fill_token(std::string(set.fill_token));
      out.set_flags(set.flags);
      break;
    }
    case BatchReader::Form::kOther:
      Require(service::ParseView(step.bytes, operation), "a step parses");
  }
  return operation;
}

std::string Canonical(v1::Operation operation) {
  // No TTL and an empty one mean the same.
  if (operation.has_set()) operation.mutable_set()->mutable_ttl();
  return operation.SerializeAsString();
}

bool HasGroup(const v1::BatchRequest& request) {
  const protobuf::UnknownFieldSet& unknown =
      v1::BatchRequest::GetReflection()->GetUnknownFields(request);
  for (int i = 0; i < unknown.field_count(); ++i) {
    if (unknown.field(i).type() == protobuf::UnknownField::TYPE_GROUP)
      return true;
  }
  return false;
}

// Returns the number of operations.
int CompareDecoders(std::string_view bytes) {
  v1::BatchRequest request;
  // The reader refuses groups, which proto3 lacks.
  const bool valid = service::ParseView(bytes, request) && !HasGroup(request);
  BatchReader reader;
  Require(reader.Read(bytes, "BatchRequest").ok() == valid,
          "the reader accepts what protobuf accepts");
  if (!valid) return 0;
  Require(std::ssize(reader.steps()) == request.operations_size(),
          "the reader finds each operation");
  for (int i = 0; i < request.operations_size(); ++i) {
    Require(Canonical(Rebuild(reader, reader.steps()[i])) ==
                Canonical(request.operations(i)),
            "the reader decodes an operation as protobuf does");
  }
  return request.operations_size();
}

std::unique_ptr<protobuf::Message> NewResponse(const std::string& method) {
  const protobuf::Descriptor* type = v1::BatchRequest::descriptor()
                                         ->file()
                                         ->FindServiceByName("CacheService")
                                         ->FindMethodByName(method)
                                         ->output_type();
  return std::unique_ptr<protobuf::Message>(
      protobuf::MessageFactory::generated_factory()->GetPrototype(type)->New());
}

std::string NameOf(const service::Method& method) {
  const std::string path = method.path;
  return path.substr(path.rfind('/') + 1);
}

void CheckError(const absl::Status& status) {
  const std::string text = service::ErrorText(status);
  Require(!absl::IsInternal(status), text);
  Require(!text.empty() && common::IsUtf8(text), "an error has a message");
}

grpc::ByteBuffer ToBuffer(std::string_view bytes) {
  const grpc::Slice slice(bytes.data(), bytes.size());
  return {&slice, 1};
}

// The streams of one input. One that ends is opened anew by its next message.
class Streams {
 public:
  explicit Streams(storage::Cache& cache) : executor_(cache) {}

  void Say(const service::Method& method, service::Rights rights,
           std::string_view bytes, bool then_end) {
    if (!open_.contains(&method)) {
      service::Opened opened = executor_.Open(method, rights, [] {});
      if (!opened.ok()) return CheckError(opened.status());
      open_[&method] = *std::move(opened);
    }
    grpc::ByteBuffer request = ToBuffer(bytes);
    absl::Status status = open_[&method]->Receive(request);
    if (status.ok() && then_end) status = open_[&method]->EndOfInput();
    if (status.ok()) return;
    CheckError(status);
    open_.erase(&method);
  }

  void Listen() {
    std::erase_if(open_, [&](const auto& stream) {
      return !Drain(*stream.first, *stream.second);
    });
  }

  // An input cannot guess a holder's number.
  std::string WithOwnHolder(const service::Method& method,
                            std::string_view bytes) const {
    const auto replace = [&](auto request) {
      if (!service::ParseView(bytes, request) || request.holder() != 1)
        return std::string(bytes);
      request.set_holder(holder_);
      return request.SerializeAsString();
    };
    if (NameOf(method) == "Get") return replace(v1::GetRequest());
    if (NameOf(method) == "BatchGet") return replace(v1::BatchGetRequest());
    return std::string(bytes);
  }

 private:
  // Returns whether the stream goes on.
  bool Drain(const service::Method& method, service::Conversation& stream) {
    using Turn = service::Conversation::Turn;
    while (true) {
      grpc::ByteBuffer bytes;
      const absl::StatusOr<Turn> turn = stream.Next(bytes);
      if (!turn.ok()) CheckError(turn.status());
      if (!turn.ok() || *turn == Turn::kEnd) return false;
      if (*turn == Turn::kNothingYet) return true;
      const auto response = NewResponse(NameOf(method));
      Require(service::ParseView(service::ViewOf(service::TakeWhole(bytes)),
                                 *response),
              "a message parses");
      const auto* hold = dynamic_cast<const v1::HoldResponse*>(response.get());
      if (hold != nullptr && hold->holder() != 0) holder_ = hold->holder();
    }
  }

  service::LocalExecutor executor_;
  std::map<const service::Method*, std::unique_ptr<service::Conversation>>
      open_;
  storage::HolderId holder_ = 0;
};

// One that waits for a recall is checked at the end of the input.
struct Call {
  Call(storage::Cache& cache, const service::Method& method,
       service::Rights rights, std::string_view bytes)
      : name(NameOf(method)),
        batch(name == "Batch" || name == "Pipeline"),
        operations(batch ? CompareDecoders(bytes) : 0) {
    grpc::ByteBuffer request = ToBuffer(bytes);
    service::LocalExecutor(cache).Execute(method, rights, request, responder);
  }

  void Check();

  const std::string name;
  const bool batch;
  const int operations;
  AwaitedResponder responder;
};

void Call::Check() {
  const absl::StatusOr<std::string> answer = responder.Await();
  if (!answer.ok()) return CheckError(answer.status());
  Require(service::ParseView(*answer, *NewResponse(name)), "a response parses");
  if (batch) {
    v1::BatchResponse response;
    service::ParseView(*answer, response);
    Require(response.results_size() == operations &&
                std::ranges::none_of(response.results(),
                                     [](const v1::OperationResult& result) {
                                       return result.kind_case() ==
                                              v1::OperationResult::KIND_NOT_SET;
                                     }),
            "each operation has a result");
  }
}

}  // namespace

void FuzzRequests(std::string_view input) {
  static ReusedCache reused(kNearTimeout);
  // Protobuf logs each string that is not UTF-8.
  const protobuf::LogSilencer silencer;
  const absl::Span<const service::Method> methods = service::Methods();
  std::vector<std::unique_ptr<Call>> waiting;
  auto streams = std::make_unique<Streams>(reused.cache());
  for (const std::vector<char>& part : SplitParts(input)) {
    if (part.empty()) continue;
    const auto lead = static_cast<uint8_t>(part.front());
    if ((lead & kASecondLaterBit) != 0) {
      reused.clock().Advance(std::chrono::seconds(1));
      reused.cache().holds().Expire();
    }
    const service::Method& method =
        methods[(lead & kMethodBits) % methods.size()];
    const service::Rights rights = (lead & kReadOnlyBit) != 0
                                       ? service::Rights::kReadOnly
                                       : service::Rights::kReadWrite;
    const std::string_view bytes = View(part).substr(1);
    if (method.shape == service::Method::Shape::kConversation) {
      streams->Say(method, rights, bytes, (lead & kEndOfInputBit) != 0);
    } else {
      const int64_t waits = reused.cache().GetStats().near.waits;
      auto call = std::make_unique<Call>(reused.cache(), method, rights,
                                         streams->WithOwnHolder(method, bytes));
      if (reused.cache().GetStats().near.waits == waits) {
        call->Check();
      } else {
        Require(!call->responder.answered(), "a change waits for its recalls");
        waiting.push_back(std::move(call));
      }
    }
    streams->Listen();
  }
  streams.reset();
  reused.OutlastHolders();
  for (const std::unique_ptr<Call>& call : waiting) call->Check();
  Require(reused.cache().GetStats().memory(storage::MemoryKind::kHolds) == 0,
          "holders leave nothing behind");
  reused.FinishInput();
}

}  // namespace depcache::fuzz
