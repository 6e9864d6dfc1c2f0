#ifndef DEPCACHE_SERVICE_API_WIRE_BATCH_WRITER_H_
#define DEPCACHE_SERVICE_API_WIRE_BATCH_WRITER_H_

#include <cstddef>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "depcache/v1/cache.pb.h"
#include "service/api/executor.h"
#include "service/api/wire/output.h"
#include "service/api/wire/wire_format.h"

namespace depcache::service {

// `status` as a result, with its text cut to `max_text_bytes`. Counts it for
// the metrics.
v1::OperationError ToOperationError(const absl::Status& status,
                                    size_t max_text_bytes);

// Builds the bytes of a BatchResponse or PipelineResponse result by result, so
// that its size is always known and no tree of messages is held. A result that
// waits for the disk leaves a gap, which any thread may fill later.
class BatchWriter {
 private:
  struct Waiting;

 public:
  // A field of OperationResult.
  using Kind = ShortField;

  // The most that wrapping a response or an error's text as a result adds.
  static constexpr size_t kFramingBytes = 24;
  static constexpr size_t kLateErrorBytes = 512;

  // A gap. Fill or Fail is called exactly once, and ends its life.
  class Late {
   public:
    Late(Waiting& owner, size_t offset) : owner_(owner), offset_(offset) {}

    void Fill(Kind kind, const google::protobuf::MessageLite& response);
    void Fail(const absl::Status& status);

   private:
    friend Waiting;

    Waiting& owner_;
    size_t offset_;
    Output bytes_;
  };

  BatchWriter();
  BatchWriter(const BatchWriter&) = delete;
  BatchWriter& operator=(const BatchWriter&) = delete;

  // At least the size of the results so far.
  size_t bytes() const { return bytes_.size() + late_bytes_; }

  void Add(Kind kind, const google::protobuf::MessageLite& response);
  // Adds the response whose fields `write` appends, or nothing if it fails.
  absl::Status AddWritten(Kind kind,
                          absl::FunctionRef<absl::Status(Output&)> write);
  // For appending whole results.
  Output& output() { return bytes_; }
  void AddError(const absl::Status& status, size_t max_text_bytes);
  // For a response of at most `max_bytes`, which is kLateErrorBytes or more.
  Late& AddLate(size_t max_bytes);

  // Must be the last call. Responds now, or when the last gap is filled, which
  // may be after the writer is gone. Returns the bytes held until then.
  size_t Finish(Responder& responder);

 private:
  Output bytes_;
  size_t late_bytes_ = 0;
  // Null until there is a gap.
  Waiting* waiting_ = nullptr;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_WIRE_BATCH_WRITER_H_
