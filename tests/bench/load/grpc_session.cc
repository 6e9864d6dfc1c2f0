// gRPC over nghttp2. A client built on gRPC's own library costs as much as the
// server, and could not keep it busy from one core.

#include <arpa/inet.h>
#include <nghttp2/nghttp2.h>

#include <array>
#include <deque>
#include <unordered_map>
#include <utility>

#include "common/status_macros.h"
#include "tests/bench/load/session.h"

namespace depcache::bench::load {
namespace {

// A flag for compression, then the message's size.
constexpr size_t kPrefixBytes = 5;
// As gRPC's own client announces them.
constexpr uint32_t kWindowBytes = 4 << 20;
constexpr uint32_t kFrameBytes = 4 << 20;

nghttp2_nv Header(std::string_view name, std::string_view value) {
  const auto bytes = [](std::string_view text) {
    return reinterpret_cast<uint8_t*>(const_cast<char*>(text.data()));
  };
  return {bytes(name), bytes(value), name.size(), value.size(), 0};
}

absl::Status Http2Status(ssize_t result) {
  if (result >= 0) return absl::OkStatus();
  return absl::UnavailableError(nghttp2_strerror(static_cast<int>(result)));
}

class GrpcSession final : public Session {
 public:
  GrpcSession(const Codec& codec, bool pipeline, OnReply on_reply)
      : codec_(codec), pipeline_(pipeline), on_reply_(std::move(on_reply)) {
    nghttp2_session_callbacks* callbacks = nullptr;
    nghttp2_session_callbacks_new(&callbacks);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks,
                                                              OnData);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, OnHeader);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, OnClose);
    nghttp2_session_client_new(&http2_, callbacks, this);
    nghttp2_session_callbacks_del(callbacks);
    const std::array<nghttp2_settings_entry, 2> settings = {
        {{NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, kWindowBytes},
         {NGHTTP2_SETTINGS_MAX_FRAME_SIZE, kFrameBytes}}};
    nghttp2_submit_settings(http2_, 0, settings.data(), settings.size());
    nghttp2_session_set_local_window_size(http2_, 0, 0, kWindowBytes);
  }
  GrpcSession(const GrpcSession&) = delete;
  GrpcSession& operator=(const GrpcSession&) = delete;
  ~GrpcSession() override { nghttp2_session_del(http2_); }

  absl::Status Send(Request& request) override {
    if (pipeline_ && !calls_.empty()) {
      // Fails only if the stream has output already.
      nghttp2_session_resume_data(http2_, newest_);
    } else {
      DEPCACHE_RETURN_IF_ERROR(StartCall());
    }
    Call& call = calls_[newest_];
    const size_t start = call.output.size();
    codec_.Encode(request, call.output.append(kPrefixBytes, '\0'));
    const uint32_t size =
        htonl(static_cast<uint32_t>(call.output.size() - start - kPrefixBytes));
    std::memcpy(&call.output[start + 1], &size, sizeof size);
    call.waiting.push_back(&request);
    return absl::OkStatus();
  }

  absl::Status Receive(std::string_view bytes) override {
    status_.Update(Http2Status(nghttp2_session_mem_recv(
        http2_, reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size())));
    return status_;
  }

  absl::Status TakeOutput(std::string& out) override {
    while (true) {
      const uint8_t* data = nullptr;
      const ssize_t size = nghttp2_session_mem_send(http2_, &data);
      if (size <= 0) return Http2Status(size);
      out.append(reinterpret_cast<const char*>(data),
                 static_cast<size_t>(size));
    }
  }

 private:
  struct Call {
    std::deque<Request*> waiting;
    std::string input;
    std::string output;
    bool succeeded = false;
  };

  absl::Status StartCall() {
    const std::array headers = {
        Header(":method", "POST"),
        Header(":scheme", "http"),
        Header(":path", pipeline_ ? "/depcache.v1.CacheService/Pipeline"
                                  : "/depcache.v1.CacheService/Get"),
        Header(":authority", "localhost"),
        Header("content-type", "application/grpc"),
        Header("te", "trailers")};
    const nghttp2_data_provider body{{}, OnWritable};
    newest_ = nghttp2_submit_request(http2_, nullptr, headers.data(),
                                     headers.size(), &body, nullptr);
    return Http2Status(newest_);
  }

  absl::Status ReportReplies(Call& call) {
    std::string_view rest = call.input;
    while (rest.size() >= kPrefixBytes) {
      uint32_t size = 0;
      std::memcpy(&size, &rest[1], sizeof size);
      size = ntohl(size);
      if (rest.size() < kPrefixBytes + size) break;
      if (call.waiting.empty()) return absl::DataLossError("a reply too many");
      Request& request = *call.waiting.front();
      call.waiting.pop_front();
      answers_.clear();
      DEPCACHE_RETURN_IF_ERROR(
          codec_.Decode(request, rest.substr(kPrefixBytes, size), answers_)
              .status());
      DEPCACHE_RETURN_IF_ERROR(on_reply_(request, answers_));
      rest.remove_prefix(kPrefixBytes + size);
    }
    call.input.erase(0, call.input.size() - rest.size());
    return absl::OkStatus();
  }

  static ssize_t OnWritable(nghttp2_session* /*http2*/, int32_t stream,
                            uint8_t* buffer, size_t room, uint32_t* flags,
                            nghttp2_data_source* /*source*/, void* context) {
    auto& self = *static_cast<GrpcSession*>(context);
    std::string& output = self.calls_[stream].output;
    if (output.empty()) return NGHTTP2_ERR_DEFERRED;
    const size_t size = output.copy(reinterpret_cast<char*>(buffer), room);
    output.erase(0, size);
    if (!self.pipeline_ && output.empty()) *flags |= NGHTTP2_DATA_FLAG_EOF;
    return static_cast<ssize_t>(size);
  }

  static int OnData(nghttp2_session* /*http2*/, uint8_t /*flags*/,
                    int32_t stream, const uint8_t* data, size_t size,
                    void* context) {
    auto& self = *static_cast<GrpcSession*>(context);
    Call& call = self.calls_[stream];
    call.input.append(reinterpret_cast<const char*>(data), size);
    // A unary call is answered only with its status.
    if (self.pipeline_) self.status_.Update(self.ReportReplies(call));
    return 0;
  }

  static int OnHeader(nghttp2_session* /*http2*/, const nghttp2_frame* frame,
                      const uint8_t* name, size_t name_size,
                      const uint8_t* value, size_t value_size,
                      uint8_t /*flags*/, void* context) {
    if (std::string_view(reinterpret_cast<const char*>(name), name_size) ==
        "grpc-status") {
      auto& self = *static_cast<GrpcSession*>(context);
      self.calls_[frame->hd.stream_id].succeeded =
          value_size == 1 && *value == '0';
    }
    return 0;
  }

  static int OnClose(nghttp2_session* /*http2*/, int32_t stream,
                     uint32_t /*error*/, void* context) {
    auto& self = *static_cast<GrpcSession*>(context);
    Call& call = self.calls_[stream];
    self.status_.Update(self.ReportReplies(call));
    if (!call.succeeded || !call.waiting.empty()) {
      self.status_.Update(absl::UnavailableError("a gRPC call failed"));
    }
    self.calls_.erase(stream);
    return 0;
  }

  const Codec& codec_;
  const bool pipeline_;
  OnReply on_reply_;
  nghttp2_session* http2_ = nullptr;
  std::unordered_map<int32_t, Call> calls_;
  int32_t newest_ = 0;
  std::vector<Answer> answers_;
  absl::Status status_;
};

}  // namespace

std::unique_ptr<Session> NewGrpcSession(const Codec& codec, bool pipeline,
                                        OnReply on_reply) {
  return std::make_unique<GrpcSession>(codec, pipeline, std::move(on_reply));
}

}  // namespace depcache::bench::load
