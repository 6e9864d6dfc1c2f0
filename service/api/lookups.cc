#include "service/api/lookups.h"

#include <algorithm>
#include <chrono>
#include <cstdint>

#include "common/status_macros.h"
#include "service/api/convert.h"
#include "service/api/wire/wire.h"
#include "service/api/wire/wire_format.h"

namespace depcache::service {
namespace {

// A BatchGet that grows past this sizes the rest before copying it.
constexpr size_t kUnsizedResponseBytes = size_t{1} << 20;
// The most that a result takes besides its value: a stale hit with its token.
constexpr size_t kLookupOverheadBytes = 68;

// The fields of a google.protobuf.Duration.
struct WireDuration {
  explicit WireDuration(storage::Duration length)
      : seconds(length / std::chrono::seconds(1)),
        nanos((length % std::chrono::seconds(1)).count()) {}

  size_t bytes() const {
    return NumberFieldBytes(seconds) + NumberFieldBytes(nanos);
  }

  uint64_t seconds;
  uint64_t nanos;
};

size_t HoldBytes(const storage::Lookup& lookup) {
  const size_t time = WireDuration(lookup.hold_time).bytes();
  return NumberFieldBytes(lookup.hold) +
         (time == 0 ? 0 : BytesFieldBytes(time));
}

void WriteHold(const storage::Lookup& lookup, uint8_t* out) {
  using google::protobuf::Duration;
  out = WriteNumberField(v1::GetResponse::kHoldFieldNumber, lookup.hold, out);
  const WireDuration time(lookup.hold_time);
  if (time.bytes() == 0) return;
  out = WriteHeader(v1::GetResponse::kHoldTimeFieldNumber, time.bytes(), out);
  out = WriteNumberField(Duration::kSecondsFieldNumber, time.seconds, out);
  WriteNumberField(Duration::kNanosFieldNumber, time.nanos, out);
}

size_t LookupBytes(const storage::Lookup& lookup) {
  const auto text = [](std::string_view bytes) {
    return bytes.empty() ? 0 : BytesFieldBytes(bytes.size());
  };
  return NumberFieldBytes(lookup.found) + text(lookup.value) +
         NumberFieldBytes(lookup.version) + NumberFieldBytes(lookup.flags) +
         NumberFieldBytes(lookup.stale) + text(lookup.fill_token) +
         NumberFieldBytes(lookup.lease_granted) +
         NumberFieldBytes(lookup.fill_failed) +
         (lookup.hold == 0 ? 0 : HoldBytes(lookup));
}

void WriteLookup(const storage::Lookup& lookup, uint8_t* out) {
  using Get = v1::GetResponse;
  out = WriteNumberField(Get::kFoundFieldNumber, lookup.found, out);
  out = WriteBytesField(Get::kValueFieldNumber, lookup.value, out);
  out = WriteNumberField(Get::kVersionFieldNumber, lookup.version, out);
  out = WriteNumberField(Get::kFlagsFieldNumber, lookup.flags, out);
  out = WriteNumberField(Get::kStaleFieldNumber, lookup.stale, out);
  out = WriteBytesField(Get::kFillTokenFieldNumber, lookup.fill_token, out);
  out = WriteNumberField(Get::kLeaseGrantedFieldNumber, lookup.lease_granted,
                         out);
  out = WriteNumberField(Get::kFillFailedFieldNumber, lookup.fill_failed, out);
  if (lookup.hold != 0) WriteHold(lookup, out);
}

template <typename Request, typename Options>
absl::Status ReadOptionsOf(const Request& request, Options& options) {
  options.holder = request.holder();
  DEPCACHE_RETURN_IF_ERROR(ReadDuration(
      "max_staleness", request.max_staleness(), options.max_staleness));
  return ReadDuration("source_age", request.source_age(), options.source_age);
}

}  // namespace

absl::Status Handle(Context context, const v1::GetRequest& request,
                    Output& out) {
  storage::GetOptions options;
  DEPCACHE_RETURN_IF_ERROR(ReadOptionsOf(request, options));
  DEPCACHE_RETURN_IF_ERROR(
      ReadDuration("lease", request.lease(), options.lease));
  // A caller that cannot fill would only keep the others waiting.
  if (context.rights < Rights::kReadWrite) options.lease = {};
  size_t bytes = 0;
  DEPCACHE_RETURN_IF_ERROR(context.cache.Get(
      request.key(), options, [&](const storage::Lookup& lookup) {
        bytes = LookupBytes(lookup);
        if (bytes <= context.room) WriteLookup(lookup, out.Extend(bytes));
      }));
  return bytes <= context.room
             ? absl::OkStatus()
             : ResponseTooLarge(bytes, context.room, context.limit);
}

absl::Status Handle(Context context, const v1::BatchGetRequest& request,
                    Output& out) {
  storage::ReadOptions options;
  DEPCACHE_RETURN_IF_ERROR(ReadOptionsOf(request, options));
  return AppendBatchGet(context, Views(request.keys()), options, out);
}

absl::Status AppendBatchGet(Context context, storage::Names keys,
                            const storage::ReadOptions& options, Output& out) {
  constexpr ShortField kResults = v1::BatchGetResponse::kResultsFieldNumber;
  size_t bytes = 0;
  size_t pause_at = std::min(kUnsizedResponseBytes, context.room);
  size_t visited = 0;
  const auto visit = [&](const storage::Lookup& lookup) {
    ++visited;
    const size_t size = LookupBytes(lookup);
    const size_t framed = BytesFieldBytes(size);
    bytes += framed;
    if (bytes <= context.room) {
      WriteLookup(lookup, WriteHeader(kResults, size, out.Extend(framed)));
    }
    return bytes <= pause_at;
  };
  DEPCACHE_RETURN_IF_ERROR(context.cache.BatchGet(keys, options, visit));
  if (visited < keys.size()) {
    const storage::Names rest = keys.subspan(visited);
    const size_t total = bytes + rest.size() * kLookupOverheadBytes +
                         context.cache.ValueBytes(rest, options.max_staleness);
    if (total > context.room)
      return ResponseTooLarge(total, context.room, context.limit);
    out.Reserve(out.size() + total - bytes);
    // Values can grow between the sizing and the copy.
    pause_at = context.room;
    DEPCACHE_RETURN_IF_ERROR(context.cache.BatchGet(rest, options, visit));
  }
  return bytes <= context.room
             ? absl::OkStatus()
             : ResponseTooLarge(bytes, context.room, context.limit);
}

size_t AppendGetResults(Context context, storage::Names keys,
                        storage::HolderId holder, Output& out) {
  const size_t limit = out.size() + context.room;
  size_t done = 0;
  const auto visit = [&](const storage::Lookup& lookup) {
    const size_t size = LookupBytes(lookup);
    const size_t result = BytesFieldBytes(size);
    const size_t framed = BytesFieldBytes(result);
    if (out.size() + framed > limit) return false;
    uint8_t* at = out.Extend(framed);
    at = WriteHeader(v1::BatchResponse::kResultsFieldNumber, result, at);
    WriteLookup(lookup, WriteHeader(v1::OperationResult::kGet, size, at));
    ++done;
    return true;
  };
  context.cache.BatchGet(keys, {.holder = holder}, visit).IgnoreError();
  return done;
}

}  // namespace depcache::service
