#include "service/api/wire/wire.h"

#include <cstdint>
#include <string_view>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "google/protobuf/wire_format.h"
#include "grpcpp/support/slice.h"
#include "service/api/wire/wire_format.h"
#include "storage/base/text.h"
#include "storage/limits.h"

namespace depcache::service {
namespace {

// How often each field occurs, at any depth. Null stands for unknown ones.
using Tally =
    absl::flat_hash_map<const google::protobuf::FieldDescriptor*, size_t>;

// Recurses no deeper than the API's messages nest. False if `bytes` is
// malformed.
bool CountEntries(std::string_view bytes,
                  const google::protobuf::Descriptor& type, Tally& tally) {
  using google::protobuf::internal::WireFormat;
  FieldReader entry(bytes);
  while (entry.Next()) {
    const auto* field =
        type.FindFieldByNumber(static_cast<int>(entry.tag() >> 3));
    if (field != nullptr && entry.tag() != WireFormat::MakeTag(field))
      field = nullptr;
    if (field == nullptr || field->is_repeated()) ++tally[field];
    if (field != nullptr && field->message_type() != nullptr &&
        !CountEntries(entry.bytes(), *field->message_type(), tally)) {
      return false;
    }
  }
  return entry.ok();
}

}  // namespace

std::string ErrorText(const absl::Status& status, size_t limit) {
  constexpr std::string_view kCut = "...";
  const std::string_view text = storage::FromAbsl(status.message());
  size_t encoded = kCut.size();
  size_t character_start = 0;
  for (size_t i = 0; i < text.size(); ++i) {
    const auto byte = static_cast<uint8_t>(text[i]);
    if ((byte & 0xC0) != 0x80) character_start = i;
    encoded += byte < ' ' || byte > '~' || byte == '%' ? 3 : 1;
    if (encoded > limit) {
      return std::string(text.substr(0, character_start)).append(kCut);
    }
  }
  return std::string(text);
}

absl::Status ResponseTooLarge(size_t bytes, size_t room, size_t limit) {
  if (limit < storage::kMaxMessageBytes) return NoRoomToRespond();
  return absl::ResourceExhaustedError(absl::StrCat(
      "the response would take ", storage::kMaxMessageBytes - room + bytes,
      " bytes; the limit is ", storage::kMaxMessageBytes,
      ", so ask for less in one request"));
}

absl::Status CountBatchKeys(size_t keys, size_t& total) {
  DEPCACHE_RETURN_IF_ERROR(
      storage::CheckCount("keys, over all batch_get operations,", total + keys,
                          storage::kMaxPerRequest));
  total += keys;
  return absl::OkStatus();
}

grpc::Slice TakeWhole(grpc::ByteBuffer& bytes) {
  grpc::Slice slice;
  // gRPC has decompressed it already, and a missing message reads as empty.
  if (!bytes.TrySingleSlice(&slice).ok()) bytes.DumpToSingleSlice(&slice);
  bytes.Clear();
  return slice;
}

absl::Status CheckListSizes(std::string_view bytes,
                            const google::protobuf::Message& type) {
  // An entry takes at least two bytes.
  if (bytes.size() <= 2 * storage::kMaxPerRequest) return absl::OkStatus();
  Tally tally;
  if (!CountEntries(bytes, *type.GetDescriptor(), tally))
    return MalformedRequest(type.GetTypeName());
  for (const auto& [field, count] : tally) {
    DEPCACHE_RETURN_IF_ERROR(storage::CheckCount(
        field == nullptr ? "the list of unknown fields" : field->name(), count,
        storage::kMaxPerRequest));
  }
  return absl::OkStatus();
}

absl::Status MalformedRequest(const std::string& type_name) {
  return absl::InvalidArgumentError(absl::StrCat(
      "the request is not a valid ", type_name,
      ": it is malformed, or a key, tag or other string in it is not UTF-8"));
}

absl::Status Parse(grpc::ByteBuffer& bytes,
                   google::protobuf::Message& request) {
  const grpc::Slice whole = TakeWhole(bytes);
  DEPCACHE_RETURN_IF_ERROR(CheckListSizes(ViewOf(whole), request));
  if (ParseView(ViewOf(whole), request)) return absl::OkStatus();
  return MalformedRequest(request.GetTypeName());
}

grpc::ByteBuffer Serialize(const google::protobuf::MessageLite& message) {
  grpc_slice bytes = grpc_slice_malloc(message.ByteSizeLong());
  message.SerializeWithCachedSizesToArray(GRPC_SLICE_START_PTR(bytes));
  const grpc::Slice slice(bytes, grpc::Slice::STEAL_REF);
  return {&slice, 1};
}

size_t Send(const google::protobuf::MessageLite& response,
            Responder& responder) {
  grpc::ByteBuffer buffer = Serialize(response);
  const size_t size = buffer.Length();
  responder.Respond(buffer);
  return size;
}

}  // namespace depcache::service
