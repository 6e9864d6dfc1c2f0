// The messages of cache.proto that the load uses, in protobuf's wire format.

#include <string>

#include "tests/bench/load/codec.h"

namespace depcache::bench::load {
namespace {

// Field numbers. Operation and OperationResult number their kinds alike.
constexpr uint64_t kFirstField = 1;  // A key, a list, `found` or `outcome`.
constexpr uint64_t kValueField = 2;
constexpr uint64_t kVersionField = 2;  // Of Dependency and SetResponse.
constexpr uint64_t kGetVersionField = 3;
constexpr uint64_t kSetTagsField = 4;
constexpr uint64_t kSetDependsOnField = 5;
constexpr uint64_t kGetFillTokenField = 6;
constexpr uint64_t kSetFillTokenField = 8;
constexpr uint64_t kGetKind = 1;
constexpr uint64_t kBatchGetKind = 2;
constexpr uint64_t kSetKind = 3;
constexpr uint64_t kInvalidateTagKind = 9;
// Values of SetOutcome.
constexpr uint64_t kStored = 1;
constexpr uint64_t kStaleFill = 5;
constexpr uint64_t kDependencyMissing = 6;

constexpr uint64_t kLengthDelimited = 2;

void PutVarint(uint64_t value, std::string& out) {
  for (; value >= 0x80; value >>= 7) out += static_cast<char>(value | 0x80);
  out += static_cast<char>(value);
}

void PutField(uint64_t number, std::string_view bytes, std::string& out) {
  PutVarint(number << 3 | kLengthDelimited, out);
  PutVarint(bytes.size(), out);
  out.append(bytes);
}

uint64_t TakeVarint(std::string_view& in) {
  uint64_t value = 0;
  for (int shift = 0; shift < 64 && !in.empty(); shift += 7) {
    const auto byte = static_cast<uint8_t>(in.front());
    in.remove_prefix(1);
    value |= uint64_t{byte & 0x7fU} << shift;
    if (byte < 0x80) break;
  }
  return value;
}

struct Field {
  uint64_t number = 0;  // 0 after the last field.
  uint64_t integer = 0;
  std::string_view bytes;
};

// The responses hold no fixed-width fields.
Field TakeField(std::string_view& in) {
  const uint64_t tag = TakeVarint(in);
  Field field{tag >> 3, TakeVarint(in), {}};
  if ((tag & 7) == kLengthDelimited) {
    field.bytes = in.substr(0, field.integer);
    in.remove_prefix(field.bytes.size());
  }
  return field;
}

Answer ParseGetResponse(std::string_view in) {
  Answer answer;
  while (!in.empty()) {
    const Field field = TakeField(in);
    if (field.number == kFirstField) answer.found = field.integer != 0;
    if (field.number == kValueField) answer.value = field.bytes;
    if (field.number == kGetVersionField) {
      answer.version = static_cast<int64_t>(field.integer);
    }
    if (field.number == kGetFillTokenField) answer.fill_token = field.bytes;
  }
  return answer;
}

// Returns the next result of a PipelineResponse, if it is of that kind.
std::optional<std::string_view> TakeResult(std::string_view& in,
                                           uint64_t kind) {
  std::string_view result = TakeField(in).bytes;
  const Field field = TakeField(result);
  if (field.number != kind) return std::nullopt;
  return field.bytes;
}

class PipelineCodec final : public Codec {
 public:
  explicit PipelineCodec(std::optional<Tags> tags) : tags_(tags) {}

  void Encode(const Request& request, std::string& out) const override {
    if (request.invalidate) {
      PutField(kFirstField, Name(*request.invalidate).view(), body_);
      EndOperation(kInvalidateTagKind, out);
    }
    for (const Write& write : request.writes) {
      PutField(kFirstField, Name(write.key).view(), body_);
      PutField(kValueField, write.value, body_);
      if (tags_) {
        for (const Key tag : tags_->Of(write.key)) {
          PutField(kSetTagsField, Name(tag).view(), body_);
        }
      }
      for (const Dependency& input : write.depends_on) {
        PutField(kFirstField, Name(input.key).view(), dependency_);
        PutVarint(kVersionField << 3, dependency_);
        PutVarint(static_cast<uint64_t>(input.version), dependency_);
        PutField(kSetDependsOnField, dependency_, body_);
        dependency_.clear();
      }
      if (!write.fill_token.empty()) {
        PutField(kSetFillTokenField, write.fill_token, body_);
      }
      EndOperation(kSetKind, out);
    }
    for (const Key key : request.reads) {
      PutField(kFirstField, Name(key).view(), body_);
    }
    if (request.reads.empty()) return;
    EndOperation(request.reads.size() == 1 ? kGetKind : kBatchGetKind, out);
  }

  absl::StatusOr<size_t> Decode(const Request& request, std::string_view in,
                                std::vector<Answer>& answers) const override {
    const size_t size = in.size();
    if (request.invalidate && !TakeResult(in, kInvalidateTagKind)) {
      return absl::DataLossError("InvalidateTag failed");
    }
    for (const Write& write : request.writes) {
      std::string_view result = TakeResult(in, kSetKind).value_or("");
      const uint64_t outcome = TakeField(result).integer;
      if (outcome != kStored &&
          (outcome != kStaleFill || write.fill_token.empty()) &&
          (outcome != kDependencyMissing || !write.depends())) {
        return absl::DataLossError("Set failed with outcome " +
                                   std::to_string(outcome));
      }
      if (write.depends()) {
        answers.push_back(
            {.found = outcome == kStored,
             .version = static_cast<int64_t>(TakeField(result).integer)});
      }
    }
    if (request.reads.size() == 1) {
      const std::optional<std::string_view> result = TakeResult(in, kGetKind);
      if (result) answers.push_back(ParseGetResponse(*result));
      return size;
    }
    std::string_view results = TakeResult(in, kBatchGetKind).value_or("");
    while (!results.empty()) {
      answers.push_back(ParseGetResponse(TakeField(results).bytes));
    }
    return size;
  }

 private:
  void EndOperation(uint64_t kind, std::string& out) const {
    PutField(kind, body_, operation_);
    PutField(kFirstField, operation_, out);
    body_.clear();
    operation_.clear();
  }

  std::optional<Tags> tags_;
  // Scratch space, empty between calls.
  mutable std::string body_;
  mutable std::string dependency_;
  mutable std::string operation_;
};

class GetCodec final : public Codec {
 public:
  void Encode(const Request& request, std::string& out) const override {
    // Anything but a read goes without a key, which the server refuses.
    if (request.reads.empty()) return;
    PutField(kFirstField, Name(request.reads.front()).view(), out);
  }

  absl::StatusOr<size_t> Decode(const Request& /*request*/, std::string_view in,
                                std::vector<Answer>& answers) const override {
    answers.push_back(ParseGetResponse(in));
    return in.size();
  }
};

}  // namespace

std::unique_ptr<Codec> NewPipelineCodec(std::optional<Tags> tags) {
  return std::make_unique<PipelineCodec>(tags);
}

std::unique_ptr<Codec> NewGetCodec() { return std::make_unique<GetCodec>(); }

}  // namespace depcache::bench::load
