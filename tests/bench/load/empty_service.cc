#include <memory>

#include "absl/synchronization/mutex.h"
#include "depcache/v1/cache.grpc.pb.h"
#include "grpcpp/resource_quota.h"
#include "grpcpp/security/server_credentials.h"
#include "grpcpp/server.h"
#include "grpcpp/server_builder.h"
#include "tests/bench/load/load.h"
#include "tests/bench/support/data.h"

namespace depcache::bench::load {
namespace {

// As many as depcached keeps waiting.
constexpr int kWaitingCalls = 32;

// Owned by the completion queue while an operation is pending.
struct EmptyCall {
  grpc::ServerContext context;
  v1::GetRequest request;
  grpc::ServerAsyncResponseWriter<v1::GetResponse> writer{&context};
  bool answered = false;
};

}  // namespace

absl::Status ServeEmpty(const std::string& address) {
  v1::CacheService::AsyncService service;
  grpc::ServerBuilder builder;
  // Those of depcached's settings that bear on the cost of a call.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
  builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);
  builder.SetResourceQuota(grpc::ResourceQuota().Resize(size_t{341} << 20));
  builder.AddChannelArgument(GRPC_ARG_MAX_CONCURRENT_STREAMS, 1024);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, 30'000);
  builder.AddChannelArgument(GRPC_ARG_ENABLE_PER_MESSAGE_DECOMPRESSION, 0);
  builder.AddListeningPort(address, grpc::InsecureServerCredentials());
  builder.RegisterService(&service);
  const auto queue = builder.AddCompletionQueue();
  const auto server = builder.BuildAndStart();
  if (server == nullptr)
    return absl::UnavailableError("cannot listen on " + address);

  v1::GetResponse response;
  response.set_found(true);
  response.set_value(MakeValue(0, 0));
  response.set_version(1);
  const auto await_call = [&] {
    EmptyCall* call = std::make_unique<EmptyCall>().release();
    service.RequestGet(&call->context, &call->request, &call->writer,
                       queue.get(), queue.get(), call);
  };
  for (int i = 0; i < kWaitingCalls; ++i) await_call();
  void* tag = nullptr;
  for (bool ok = false; queue->Next(&tag, &ok);) {
    std::unique_ptr<EmptyCall> call(static_cast<EmptyCall*>(tag));
    if (!ok || call->answered) continue;
    await_call();
    call->answered = true;
    auto& writer = call->writer;
    writer.Finish(response, grpc::Status::OK, call.release());
  }
  return absl::OkStatus();
}

}  // namespace depcache::bench::load
