#include "service/api/batch_writer.h"

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <deque>
#include <utility>

#include "google/protobuf/io/coded_stream.h"
#include "grpcpp/support/slice.h"
#include "service/api/wire.h"

namespace depcache::service {
namespace {

using google::protobuf::io::CodedOutputStream;

// The tag of a field that holds a message.
constexpr uint32_t MessageTag(int field) { return field << 3 | 2; }

size_t FieldBytes(int field, size_t size) {
  return CodedOutputStream::VarintSize32(MessageTag(field)) +
         CodedOutputStream::VarintSize64(size) + size;
}

uint8_t* WriteFieldHeader(int field, size_t size, uint8_t* out) {
  return CodedOutputStream::WriteVarint64ToArray(
      size, CodedOutputStream::WriteTagToArray(MessageTag(field), out));
}

size_t AppendResult(BatchWriter::Kind kind,
                    const google::protobuf::MessageLite& response,
                    std::string& bytes) {
  const size_t size = response.ByteSizeLong();
  const size_t result_size = FieldBytes(kind, size);
  const size_t start = bytes.size();
  bytes.resize(start + FieldBytes(BatchWriter::kResultsField, result_size));
  auto* out = reinterpret_cast<uint8_t*>(bytes.data() + start);
  out = WriteFieldHeader(BatchWriter::kResultsField, result_size, out);
  response.SerializeWithCachedSizesToArray(WriteFieldHeader(kind, size, out));
  return size;
}

v1::OperationError ToOperationError(const absl::Status& status,
                                    size_t max_text_bytes) {
  v1::OperationError error;
  error.set_code(static_cast<int32_t>(status.code()));
  error.set_message(
      ErrorText(status, std::min(max_text_bytes, kMaxErrorBytes)));
  return error;
}

// Gives gRPC the string's buffer without copying it.
void SendBytes(std::string bytes, Responder& responder) {
  auto* owner = new std::string(std::move(bytes));
  const grpc::Slice slice(
      owner->data(), owner->size(),
      [](void* string) { delete static_cast<std::string*>(string); }, owner);
  grpc::ByteBuffer buffer(&slice, 1);
  responder.Respond(buffer);
}

}  // namespace

// A response with gaps. The writer and each gap hold a share; whoever releases
// the last one sends it.
struct BatchWriter::Waiting {
  explicit Waiting(Responder& responder) : responder(responder) {}

  void Release() {
    if (shares.fetch_sub(1, std::memory_order_acq_rel) != 1) return;
    size_t size = bytes.size();
    for (const Late& gap : gaps) size += gap.bytes_.size();
    std::string whole;
    whole.reserve(size);
    size_t copied = 0;
    for (const Late& gap : gaps) {
      whole.append(bytes, copied, gap.offset_ - copied).append(gap.bytes_);
      copied = gap.offset_;
    }
    whole.append(bytes, copied);
    SendBytes(std::move(whole), responder);
    delete this;
  }

  Responder& responder;
  std::atomic<int> shares = 1;
  std::string bytes;
  // A deque, so that adding a gap does not move one that is being filled.
  std::deque<Late> gaps;
};

void BatchWriter::Late::Fill(Kind kind,
                             const google::protobuf::MessageLite& response) {
  AppendResult(kind, response, bytes_);
  owner_.Release();
}

void BatchWriter::Late::Fail(const absl::Status& status) {
  Fill(v1::OperationResult::kError, ToOperationError(status, kLateErrorBytes));
}

size_t BatchWriter::Add(Kind kind,
                        const google::protobuf::MessageLite& response) {
  return AppendResult(kind, response, bytes_);
}

void BatchWriter::AddError(const absl::Status& status, size_t max_text_bytes) {
  Add(v1::OperationResult::kError, ToOperationError(status, max_text_bytes));
}

BatchWriter::Late& BatchWriter::AddLate(size_t max_bytes) {
  if (waiting_ == nullptr) waiting_ = new Waiting(responder_);
  waiting_->shares.fetch_add(1, std::memory_order_relaxed);
  late_bytes_ += max_bytes + kFramingBytes;
  return waiting_->gaps.emplace_back(*waiting_, bytes_.size());
}

size_t BatchWriter::Finish() {
  if (waiting_ == nullptr) {
    SendBytes(std::move(bytes_), responder_);
    return 0;
  }
  const size_t held = bytes();
  waiting_->bytes = std::move(bytes_);
  std::exchange(waiting_, nullptr)->Release();
  return held;
}

}  // namespace depcache::service
