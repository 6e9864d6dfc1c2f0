#include "service/api/wire/batch_writer.h"

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <deque>
#include <utility>

#include "service/api/wire/wire.h"
#include "service/api/wire/wire_format.h"
#include "service/base/incidents.h"

namespace depcache::service {
namespace {

constexpr int kResultsField = v1::BatchResponse::kResultsFieldNumber;

// A steady load's responses are alike, so each starts at the size of the last.
constexpr size_t kMaxSizeHint = size_t{64} << 10;
thread_local size_t size_hint = 0;

void AppendResult(BatchWriter::Kind kind,
                  const google::protobuf::MessageLite& response,
                  Output& bytes) {
  const size_t size = response.ByteSizeLong();
  const size_t result_size = BytesFieldBytes(size);
  uint8_t* out = bytes.Extend(BytesFieldBytes(result_size));
  out = WriteHeader(kResultsField, result_size, out);
  response.SerializeWithCachedSizesToArray(WriteHeader(kind, size, out));
}

}  // namespace

v1::OperationError ToOperationError(const absl::Status& status,
                                    size_t max_text_bytes) {
  Incidents::Get().operation_errors.Add(status.code());
  v1::OperationError error;
  error.set_code(static_cast<int32_t>(status.code()));
  error.set_message(
      ErrorText(status, std::min(max_text_bytes, kMaxErrorBytes)));
  return error;
}

// A response with gaps. The writer and each gap hold a share; whoever releases
// the last one sends it.
struct BatchWriter::Waiting {
  void Release() {
    if (shares.fetch_sub(1, std::memory_order_acq_rel) != 1) return;
    size_t size = bytes.size();
    for (const Late& gap : gaps) size += gap.bytes_.size();
    Output whole;
    whole.Reserve(size);
    size_t copied = 0;
    for (const Late& gap : gaps) {
      whole.Append(bytes.view().substr(copied, gap.offset_ - copied));
      whole.Append(gap.bytes_.view());
      copied = gap.offset_;
    }
    whole.Append(bytes.view().substr(copied));
    whole.SendTo(*responder);
    delete this;
  }

  // Set by Finish.
  Responder* responder = nullptr;
  std::atomic<int> shares = 1;
  Output bytes;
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

BatchWriter::BatchWriter() { bytes_.Reserve(size_hint); }

void BatchWriter::Add(Kind kind,
                      const google::protobuf::MessageLite& response) {
  AppendResult(kind, response, bytes_);
}

absl::Status BatchWriter::AddWritten(
    Kind kind, absl::FunctionRef<absl::Status(Output&)> write) {
  const size_t start = bytes_.size();
  bytes_.Extend(2 * kPaddedHeaderBytes);
  if (absl::Status status = write(bytes_); !status.ok()) {
    bytes_.Truncate(start);
    return status;
  }
  const size_t result_size = bytes_.size() - start - kPaddedHeaderBytes;
  WritePaddedHeader(
      kind, result_size - kPaddedHeaderBytes,
      WritePaddedHeader(kResultsField, result_size, bytes_.data() + start));
  return absl::OkStatus();
}

void BatchWriter::AddError(const absl::Status& status, size_t max_text_bytes) {
  Add(v1::OperationResult::kError, ToOperationError(status, max_text_bytes));
}

BatchWriter::Late& BatchWriter::AddLate(size_t max_bytes) {
  if (waiting_ == nullptr) waiting_ = new Waiting;
  waiting_->shares.fetch_add(1, std::memory_order_relaxed);
  late_bytes_ += max_bytes + kFramingBytes;
  return waiting_->gaps.emplace_back(*waiting_, bytes_.size());
}

size_t BatchWriter::Finish(Responder& responder) {
  size_hint = std::min(bytes_.size(), kMaxSizeHint);
  if (waiting_ == nullptr) {
    bytes_.SendTo(responder);
    return 0;
  }
  const size_t held = bytes();
  waiting_->responder = &responder;
  waiting_->bytes.Swap(bytes_);
  std::exchange(waiting_, nullptr)->Release();
  return held;
}

}  // namespace depcache::service
