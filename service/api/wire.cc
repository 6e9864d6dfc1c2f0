#include "service/api/wire.h"

#include <cstdint>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "grpcpp/support/proto_buffer_reader.h"
#include "grpcpp/support/slice.h"
#include "storage/base/text.h"
#include "storage/limits.h"

namespace depcache::service {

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

absl::Status ResponseTooLarge(size_t bytes, size_t room) {
  return absl::ResourceExhaustedError(absl::StrCat(
      "the response would take ", storage::kMaxMessageBytes - room + bytes,
      " bytes; the limit is ", storage::kMaxMessageBytes,
      ", so ask for less in one request"));
}

absl::Status Parse(grpc::ByteBuffer& bytes,
                   google::protobuf::MessageLite& request) {
  bool parsed = false;
  if (grpc::Slice slice; bytes.TrySingleSlice(&slice).ok()) {
    parsed =
        request.ParseFromArray(slice.begin(), static_cast<int>(slice.size()));
  } else {
    grpc::ProtoBufferReader reader(&bytes);
    parsed = reader.status().ok() && request.ParseFromZeroCopyStream(&reader);
  }
  bytes.Clear();
  if (parsed) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      "the request is not a valid ", request.GetTypeName(),
      ": it is malformed, or a key, tag or other string in it is not UTF-8"));
}

size_t Send(const google::protobuf::MessageLite& response,
            Responder& responder) {
  const size_t size = response.ByteSizeLong();
  grpc_slice bytes = grpc_slice_malloc(size);
  response.SerializeWithCachedSizesToArray(GRPC_SLICE_START_PTR(bytes));
  const grpc::Slice slice(bytes, grpc::Slice::STEAL_REF);
  grpc::ByteBuffer buffer(&slice, 1);
  responder.Respond(buffer);
  return size;
}

}  // namespace depcache::service
