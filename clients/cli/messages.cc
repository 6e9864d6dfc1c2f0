#include "clients/cli/messages.h"

#include <cstdint>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "absl/time/time.h"

namespace depcache::cli {
namespace {

using google::protobuf::FieldDescriptor;
using google::protobuf::Message;

// Without the prefix that it shares with its enum's X_UNSPECIFIED.
std::string ShortName(const google::protobuf::EnumValueDescriptor& value) {
  const size_t prefix = value.type()->value(0)->name().rfind('_') + 1;
  return absl::AsciiStrToLower(value.name().substr(prefix));
}

bool IsDuration(const FieldDescriptor& field) {
  return field.message_type() == google::protobuf::Duration::descriptor();
}

std::string FieldName(const FieldDescriptor& field) {
  return field.name() + (IsDuration(field) ? "_seconds" : "");
}

// In whole milliseconds.
double Seconds(const google::protobuf::Duration& time) {
  const int64_t millis = time.seconds() * 1000 + time.nanos() / 1'000'000;
  return static_cast<double>(millis) / 1000;
}

Json RepeatedJson(const Message& message, const FieldDescriptor& field) {
  const auto& fields = *message.GetReflection();
  Json elements = Json::array();
  for (int i = 0; i < fields.FieldSize(message, &field); ++i) {
    elements.push_back(
        field.message_type()
            ? ToJson(fields.GetRepeatedMessage(message, &field, i))
            : Json(fields.GetRepeatedString(message, &field, i)));
  }
  return elements;
}

Json FieldJson(const Message& message, const FieldDescriptor& field) {
  if (field.is_repeated()) return RepeatedJson(message, field);
  const auto& fields = *message.GetReflection();
  switch (field.cpp_type()) {
    case FieldDescriptor::CPPTYPE_BOOL:
      return fields.GetBool(message, &field);
    case FieldDescriptor::CPPTYPE_INT32:
      return fields.GetInt32(message, &field);
    case FieldDescriptor::CPPTYPE_INT64:
      return fields.GetInt64(message, &field);
    case FieldDescriptor::CPPTYPE_UINT32:
      return fields.GetUInt32(message, &field);
    case FieldDescriptor::CPPTYPE_UINT64:
      return fields.GetUInt64(message, &field);
    case FieldDescriptor::CPPTYPE_FLOAT:
      return fields.GetFloat(message, &field);
    case FieldDescriptor::CPPTYPE_DOUBLE:
      return fields.GetDouble(message, &field);
    case FieldDescriptor::CPPTYPE_STRING:
      return fields.GetString(message, &field);
    case FieldDescriptor::CPPTYPE_ENUM:
      return ShortName(*fields.GetEnum(message, &field));
    case FieldDescriptor::CPPTYPE_MESSAGE:
      break;
  }
  const Message& inner = fields.GetMessage(message, &field);
  if (!IsDuration(field)) return ToJson(inner);
  return Seconds(static_cast<const google::protobuf::Duration&>(inner));
}

std::string FieldText(const Message& message, const FieldDescriptor& field) {
  const Json json = FieldJson(message, field);
  if (json.is_string() && field.type() == FieldDescriptor::TYPE_STRING)
    return Show(json.get<std::string>());
  if (IsDuration(field)) return absl::StrFormat("%.3f", json.get<double>());
  return Format(json);
}

std::vector<const FieldDescriptor*> FieldsOf(const Message& message) {
  std::vector<const FieldDescriptor*> present;
  for (int i = 0; i < message.GetDescriptor()->field_count(); ++i) {
    const FieldDescriptor* field = message.GetDescriptor()->field(i);
    if (!field->has_presence() ||
        message.GetReflection()->HasField(message, field)) {
      present.push_back(field);
    }
  }
  return present;
}

}  // namespace

std::string StateName(v1::KeyState state) {
  const auto* value = v1::KeyState_descriptor()->FindValueByNumber(state);
  return value ? ShortName(*value) : "unknown";
}

std::string KindName(v1::InvalidationKind kind) {
  const auto* value =
      v1::InvalidationKind_descriptor()->FindValueByNumber(kind);
  return value ? ShortName(*value) : "unknown";
}

std::string Rounded(const google::protobuf::Duration& time) {
  return absl::FormatDuration(
      time.seconds() > 0 ? absl::Seconds(time.seconds())
                         : absl::Milliseconds(time.nanos() / 1'000'000));
}

std::string Happened(const v1::Reason& reason) {
  const std::string culprit = Show(reason.culprit());
  switch (reason.cause()) {
    case v1::CAUSE_EXPIRED:
      return "its TTL ran out";
    case v1::CAUSE_EVICTED:
      return "it made room for others";
    case v1::CAUSE_DELETED:
      return "it was deleted";
    case v1::CAUSE_TAG:
      return "tag " + culprit + " was invalidated";
    case v1::CAUSE_NAMESPACE:
      return "namespace " + culprit + " was invalidated";
    case v1::CAUSE_FLUSH:
      return "the cache was flushed";
    case v1::CAUSE_DEPENDENCY:
      return "its dependency " + culprit + " changed";
    default:
      return "for a cause that this program does not know";
  }
}

Json ToJson(const Message& message, Json json) {
  for (const FieldDescriptor* field : FieldsOf(message)) {
    json[FieldName(*field)] = FieldJson(message, *field);
  }
  return json;
}

void PrintFields(const Message& message, const std::string& prefix) {
  const auto& fields = *message.GetReflection();
  for (const FieldDescriptor* field : FieldsOf(message)) {
    const std::string name = prefix + FieldName(*field);
    if (!field->is_repeated() && field->message_type() && !IsDuration(*field)) {
      PrintFields(fields.GetMessage(message, field), name + ".");
      continue;
    }
    PrintLine(absl::StrFormat("%-24s %s", name, FieldText(message, *field)));
  }
}

}  // namespace depcache::cli
