// Each part of the input is a call: one byte, then the request. The byte's low
// five bits are an index of Methods(), and the others are below.

#include <algorithm>
#include <chrono>
#include <future>
#include <memory>
#include <string>
#include <utility>

#include "common/utf8.h"
#include "depcache/v1/cache.pb.h"
#include "service/api/executor.h"
#include "service/api/wire/batch_reader.h"
#include "service/api/wire/wire.h"
#include "tests/fuzz/support.h"
#include "tests/fuzz/targets.h"

namespace depcache::fuzz {
namespace {

namespace protobuf = google::protobuf;
using service::BatchReader;

constexpr int kMethodBits = 0x1F;
constexpr int kReadOnlyBit = 0x20;
constexpr int kASecondLaterBit = 0x80;

class AwaitedResponder final : public service::Responder {
 public:
  void Respond(grpc::ByteBuffer& response) override {
    Answer(std::string(service::ViewOf(service::TakeWhole(response))));
  }
  void Fail(const absl::Status& status) override { Answer(status); }
  size_t Room() const override { return storage::kMaxMessageBytes; }

  absl::StatusOr<std::string> Await() { return promise_->get_future().get(); }

 private:
  using Promise = std::promise<absl::StatusOr<std::string>>;

  void Answer(absl::StatusOr<std::string> answer) {
    // The copy outlives this responder, which may go once the value is set.
    std::shared_ptr(promise_)->set_value(std::move(answer));
  }

  const std::shared_ptr<Promise> promise_ = std::make_shared<Promise>();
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

void Call(storage::Cache& cache, const service::Method& method,
          service::Rights rights, std::string_view bytes) {
  const std::string path = method.path;
  const std::string name = path.substr(path.rfind('/') + 1);
  const bool batch = name == "Batch" || name == "Pipeline";
  const int operations = batch ? CompareDecoders(bytes) : 0;

  const grpc::Slice slice(bytes.data(), bytes.size());
  grpc::ByteBuffer request(&slice, 1);
  AwaitedResponder responder;
  service::LocalExecutor(cache).Execute(method, rights, request, responder);
  const absl::StatusOr<std::string> answer = responder.Await();
  if (!answer.ok()) {
    const std::string text = service::ErrorText(answer.status());
    Require(!absl::IsInternal(answer.status()), text);
    Require(!text.empty() && common::IsUtf8(text), "an error has a message");
    return;
  }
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
  static ReusedCache reused;
  // Protobuf logs each string that is not UTF-8.
  const protobuf::LogSilencer silencer;
  const absl::Span<const service::Method> methods = service::Methods();
  for (const std::vector<char>& part : SplitParts(input)) {
    if (part.empty()) continue;
    const auto lead = static_cast<uint8_t>(part.front());
    if ((lead & kASecondLaterBit) != 0)
      reused.clock().Advance(std::chrono::seconds(1));
    const service::Method& method =
        methods[(lead & kMethodBits) % methods.size()];
    if (method.shape == service::Method::Shape::kConversation) continue;
    Call(reused.cache(), method,
         (lead & kReadOnlyBit) != 0 ? service::Rights::kReadOnly
                                    : service::Rights::kReadWrite,
         View(part).substr(1));
  }
  reused.FinishInput();
}

}  // namespace depcache::fuzz
