#ifndef DEPCACHE_TESTS_CLIENT_SCRIPTED_SERVER_H_
#define DEPCACHE_TESTS_CLIENT_SCRIPTED_SERVER_H_

#include <chrono>
#include <cstdint>
#include <functional>
#include <mutex>
#include <string>

#include "depcache/v1/cache.grpc.pb.h"
#include "tests/client/loopback_server.h"

namespace depcache::test {

// Has every key, and grants every hold. It answers the first ping of a Hold
// call by itself; all else on that stream is up to the test.
class ScriptedServer final : public v1::CacheService::Service {
 public:
  static constexpr std::chrono::seconds kTime{1000};

  struct Script {
    // What the server does.
    std::string value = "v";
    grpc::Status hold_status;
    // What it has seen. Holders and holds are numbered from 1.
    uint64_t holders = 0;
    uint64_t holds = 0;
    int reads = 0;
    // The messages of all Hold calls, merged.
    v1::HoldRequest heard;
  };

  const std::string& address() const { return server_.address(); }

  Script Look() {
    const std::lock_guard lock(mutex_);
    return script_;
  }
  void Change(const std::function<void(Script&)>& change) {
    const std::lock_guard lock(mutex_);
    change(script_);
  }

  // These act on the latest Hold call, if it is still open.
  void Say(const v1::HoldResponse& response) {
    const std::lock_guard lock(mutex_);
    if (stream_ != nullptr) stream_->Write(response);
  }
  void BreakStream() {
    const std::lock_guard lock(mutex_);
    if (stream_ != nullptr) context_->TryCancel();
  }

  static v1::HoldResponse Pong(uint64_t ping) {
    v1::HoldResponse response;
    response.set_pong(ping);
    response.mutable_time()->set_seconds(kTime.count());
    return response;
  }

 private:
  using HoldStream =
      grpc::ServerReaderWriter<v1::HoldResponse, v1::HoldRequest>;

  grpc::Status Hold(grpc::ServerContext* context, HoldStream* stream) override {
    for (v1::HoldRequest request; stream->Read(&request);) {
      const std::lock_guard lock(mutex_);
      script_.heard.MergeFrom(request);
      if (request.leave()) break;
      if (request.ping() != 1) continue;
      v1::HoldResponse first = Pong(1);
      first.set_holder(++script_.holders);
      if (!script_.hold_status.ok()) return script_.hold_status;
      context_ = context;
      stream_ = stream;
      stream->Write(first);
    }
    const std::lock_guard lock(mutex_);
    if (stream_ == stream) stream_ = nullptr;
    return grpc::Status::OK;
  }

  grpc::Status Pipeline(
      grpc::ServerContext* /*context*/,
      grpc::ServerReaderWriter<v1::PipelineResponse, v1::PipelineRequest>*
          stream) override {
    for (v1::PipelineRequest request; stream->Read(&request);) {
      v1::PipelineResponse response;
      for (const v1::Operation& operation : request.operations()) {
        *response.add_results() = Answer(operation);
      }
      stream->Write(response);
    }
    return grpc::Status::OK;
  }

  v1::OperationResult Answer(const v1::Operation& operation) {
    const std::lock_guard lock(mutex_);
    v1::OperationResult result;
    const auto hit = [&](uint64_t holder, v1::GetResponse& response) {
      ++script_.reads;
      response.set_found(true);
      response.set_value(script_.value);
      response.set_version(1);
      if (holder != 0) response.set_hold(++script_.holds);
    };
    if (operation.has_get())
      hit(operation.get().holder(), *result.mutable_get());
    for (int i = 0; i < operation.batch_get().keys_size(); ++i) {
      hit(operation.batch_get().holder(),
          *result.mutable_batch_get()->add_results());
    }
    return result;
  }

  std::mutex mutex_;
  Script script_;
  grpc::ServerContext* context_ = nullptr;
  HoldStream* stream_ = nullptr;
  LoopbackServer server_{*this};
};

}  // namespace depcache::test

#endif  // DEPCACHE_TESTS_CLIENT_SCRIPTED_SERVER_H_
