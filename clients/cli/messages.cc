#include "clients/cli/messages.h"

#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "google/protobuf/text_format.h"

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

std::string RepeatedJson(const Message& message, const FieldDescriptor& field) {
  const auto& fields = *message.GetReflection();
  std::vector<std::string> elements;
  for (int i = 0; i < fields.FieldSize(message, &field); ++i) {
    elements.push_back(
        field.message_type()
            ? ToJson(fields.GetRepeatedMessage(message, &field, i)).str()
            : Quote(fields.GetRepeatedString(message, &field, i)));
  }
  return Json::Array(elements);
}

std::string FieldJson(const Message& message, const FieldDescriptor& field) {
  if (field.is_repeated()) return RepeatedJson(message, field);
  const auto& fields = *message.GetReflection();
  switch (field.cpp_type()) {
    case FieldDescriptor::CPPTYPE_STRING:
      return Quote(fields.GetString(message, &field));
    case FieldDescriptor::CPPTYPE_ENUM:
      return Quote(ShortName(*fields.GetEnum(message, &field)));
    case FieldDescriptor::CPPTYPE_MESSAGE: {
      const Message& inner = fields.GetMessage(message, &field);
      if (!IsDuration(field)) return ToJson(inner).str();
      const auto& time = static_cast<const google::protobuf::Duration&>(inner);
      return absl::StrFormat("%d.%03d", time.seconds(),
                             time.nanos() / 1'000'000);
    }
    default: {
      std::string number;
      google::protobuf::TextFormat::PrintFieldValueToString(message, &field, -1,
                                                            &number);
      return number;
    }
  }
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

Json ToJson(const Message& message, Json json) {
  for (const FieldDescriptor* field : FieldsOf(message)) {
    json.Raw(FieldName(*field), FieldJson(message, *field));
  }
  return json;
}

void PrintFields(const Message& message, const std::string& prefix) {
  const auto& fields = *message.GetReflection();
  for (const FieldDescriptor* field : FieldsOf(message)) {
    const std::string name = prefix + FieldName(*field);
    const bool single = !field->is_repeated();
    if (single && field->message_type() && !IsDuration(*field)) {
      PrintFields(fields.GetMessage(message, field), name + ".");
      continue;
    }
    const bool text = single && field->type() == FieldDescriptor::TYPE_STRING;
    PrintLine(absl::StrFormat("%-24s %s", name,
                              text ? Show(fields.GetString(message, field))
                                   : FieldJson(message, *field)));
  }
}

}  // namespace depcache::cli
