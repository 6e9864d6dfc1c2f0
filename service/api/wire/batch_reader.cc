#include "service/api/wire/batch_reader.h"

#include <chrono>

#include "common/utf8.h"
#include "depcache/v1/cache.pb.h"
#include "service/api/wire/wire.h"
#include "service/api/wire/wire_format.h"
#include "storage/limits.h"

namespace depcache::service {
namespace {

static_assert(int{v1::BatchRequest::kOperationsFieldNumber} ==
              v1::PipelineRequest::kOperationsFieldNumber);
static_assert(int{v1::GetRequest::kKeyFieldNumber} ==
              v1::BatchGetRequest::kKeysFieldNumber);

// A view takes more memory than a short name on the wire.
constexpr size_t kMaxDecodedNames = 4 * storage::kMaxPerRequest;

bool IsName(std::string_view text) {
  return storage::IsValidName(text) && common::IsUtf8(text);
}

bool DecodeTtl(std::string_view message, storage::Duration& ttl) {
  using google::protobuf::Duration;
  uint64_t seconds = 0;
  uint64_t nanos = 0;
  FieldReader field(message);
  while (field.Next()) {
    if (field.tag() == NumberTag(Duration::kSecondsFieldNumber)) {
      seconds = field.number();
    } else if (field.tag() == NumberTag(Duration::kNanosFieldNumber)) {
      nanos = field.number();
    } else {
      return false;
    }
  }
  // A TTL that comes in two parts is merged by the generated code.
  if (!field.ok() || ttl != storage::Duration::zero() || seconds > UINT32_MAX ||
      nanos >= 1'000'000'000) {
    return false;
  }
  ttl = std::chrono::seconds(seconds) + storage::Duration(nanos);
  return true;
}

bool DecodeSetField(const FieldReader& field, storage::SetRequest& set) {
  using Set = v1::SetRequest;
  switch (field.tag()) {
    case BytesTag(Set::kKeyFieldNumber):
      return IsName(set.key = field.bytes());
    case BytesTag(Set::kValueFieldNumber):
      set.value = field.bytes();
      return true;
    case BytesTag(Set::kTtlFieldNumber):
      return DecodeTtl(field.bytes(), set.ttl);
    case BytesTag(Set::kFillTokenFieldNumber):
      return common::IsUtf8(set.fill_token = field.bytes());
    case NumberTag(Set::kFlagsFieldNumber):
      set.flags = static_cast<uint32_t>(field.number());
      return true;
    default:
      return false;
  }
}

}  // namespace

absl::Status BatchReader::Read(std::string_view request,
                               const char* type_name) {
  steps_.clear();
  names_.clear();
  dependencies_.clear();
  sets_.clear();
  set_keys_.clear();
  size_t count = 0;
  FieldReader field(request);
  while (field.Next()) {
    if (field.tag() != BytesTag(v1::BatchRequest::kOperationsFieldNumber) ||
        ++count > storage::kMaxPerRequest) {
      continue;
    }
    Step step{.form = Form::kOther,
              .bytes = field.bytes(),
              .first_name = names_.size(),
              .set = sets_.size(),
              .first_dependency = dependencies_.size()};
    step.form = Decode(step.bytes, step.holder);
    if (step.form == Form::kOther) {
      names_.resize(step.first_name);
      dependencies_.resize(step.first_dependency);
      // One whose lists are too long gets its error when its turn comes.
      Reused<v1::Operation> operation;
      operation.Count(step.bytes.size());
      if (CheckListSizes(step.bytes, *operation).ok() &&
          !ParseView(step.bytes, *operation)) {
        return MalformedRequest(type_name);
      }
    }
    step.name_count = names_.size() - step.first_name;
    step.dependency_count = dependencies_.size() - step.first_dependency;
    steps_.push_back(step);
  }
  if (!field.ok()) return MalformedRequest(type_name);
  return storage::CheckCount("operations", count, storage::kMaxPerRequest);
}

storage::SetRequest BatchReader::SetOf(const Step& step) const {
  storage::SetRequest set = sets_[step.set];
  set.tags = names(step.first_name, step.name_count);
  set.depends_on = {dependencies_.data() + step.first_dependency,
                    step.dependency_count};
  return set;
}

BatchReader::Form BatchReader::Decode(std::string_view operation,
                                      storage::HolderId& holder) {
  FieldReader kind(operation);
  if (!kind.Next() || (kind.tag() & 7) != 2 ||
      kind.bytes().end() != operation.end()) {
    return Form::kOther;
  }
  const size_t before = names_.size();
  switch (kind.tag()) {
    case BytesTag(v1::Operation::kGet):
      return DecodeRead<v1::GetRequest>(kind.bytes(), holder) &&
                     names_.size() == before + 1
                 ? Form::kGet
                 : Form::kOther;
    case BytesTag(v1::Operation::kBatchGet):
      return DecodeRead<v1::BatchGetRequest>(kind.bytes(), holder)
                 ? Form::kBatchGet
                 : Form::kOther;
    case BytesTag(v1::Operation::kSet):
      return DecodeSet(kind.bytes()) ? Form::kSet : Form::kOther;
    default:
      return Form::kOther;
  }
}

template <typename Request>
bool BatchReader::DecodeRead(std::string_view request,
                             storage::HolderId& holder) {
  FieldReader field(request);
  while (field.Next()) {
    if (field.tag() == BytesTag(v1::GetRequest::kKeyFieldNumber)) {
      if (!AddName(field.bytes())) return false;
    } else if (field.tag() == NumberTag(Request::kHolderFieldNumber)) {
      holder = field.number();
    } else {
      return false;
    }
  }
  return field.ok();
}

bool BatchReader::DecodeSet(std::string_view request) {
  storage::SetRequest set;
  FieldReader field(request);
  while (field.Next()) {
    switch (field.tag()) {
      case BytesTag(v1::SetRequest::kTagsFieldNumber):
        if (!AddName(field.bytes())) return false;
        break;
      case BytesTag(v1::SetRequest::kDependsOnFieldNumber):
        if (!AddDependency(field.bytes())) return false;
        break;
      default:
        if (!DecodeSetField(field, set)) return false;
    }
  }
  if (!field.ok()) return false;
  sets_.push_back(set);
  set_keys_.push_back(set.key);
  return true;
}

bool BatchReader::AddName(std::string_view name) {
  if (names_.size() == kMaxDecodedNames || !IsName(name)) return false;
  names_.push_back(name);
  return true;
}

bool BatchReader::AddDependency(std::string_view message) {
  if (dependencies_.size() == kMaxDecodedNames) return false;
  storage::Dependency& dependency = dependencies_.emplace_back();
  FieldReader field(message);
  while (field.Next()) {
    if (field.tag() == BytesTag(v1::Dependency::kKeyFieldNumber)) {
      dependency.key = field.bytes();
      if (!IsName(dependency.key)) return false;
    } else if (field.tag() == NumberTag(v1::Dependency::kVersionFieldNumber)) {
      dependency.version = static_cast<storage::Version>(field.number());
    } else {
      return false;
    }
  }
  return field.ok();
}

}  // namespace depcache::service
