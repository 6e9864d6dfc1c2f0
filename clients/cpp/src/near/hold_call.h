#ifndef DEPCACHE_CLIENTS_CPP_SRC_NEAR_HOLD_CALL_H_
#define DEPCACHE_CLIENTS_CPP_SRC_NEAR_HOLD_CALL_H_

#include <atomic>
#include <cstdint>
#include <memory>

#include "absl/status/status.h"
#include "clients/cpp/src/link.h"
#include "clients/cpp/src/near/copies.h"
#include "clients/cpp/src/near/holder.h"
#include "depcache/v1/cache.grpc.pb.h"
#include "grpcpp/alarm.h"

namespace depcache::internal {

// One call of the Hold RPC, from its first ping to its end. One thread runs it,
// and waits for nothing else, so recalls are answered at once.
class HoldCall {
 public:
  HoldCall(LinkPtr link, Copies& copies, BootClock clock);
  ~HoldCall();

  // Returns when the stream ends, the time runs out, the holder has lost many
  // answers, or after Stop. The holder's copies are gone by then. OK unless the
  // stream ended first.
  absl::Status Run();
  // Whether the server gave it time more than once. Ask after Run.
  bool was_renewed() const { return pongs_ > 1; }

  // Any thread may use these two.
  const std::shared_ptr<Holder>& holder() const { return holder_; }
  void Stop();

 private:
  // Their addresses are the tags on the queue.
  struct Tags {
    char started, written, read, finished, woken;
  };

  BootTime GiveUpAt() const;
  BootTime NextTask() const;
  void WriteWhatIsDue();
  void Write(const v1::HoldRequest& request);
  void Leave();
  // Handles the next event, if one comes by `deadline`.
  void Await(Deadline deadline);
  void OnResponse();
  void OnPong();
  void Wake();

  const LinkPtr link_;
  Copies& copies_;
  const BootClock clock_;
  const std::shared_ptr<Holder> holder_;
  const BootTime first_pong_by_;

  Tags tags_{};
  const std::unique_ptr<v1::CacheService::Stub> stub_;
  grpc::CompletionQueue events_;
  grpc::ClientContext context_;
  std::unique_ptr<
      grpc::ClientAsyncReaderWriter<v1::HoldRequest, v1::HoldResponse>>
      rpc_;
  v1::HoldResponse response_;
  grpc::Status status_;
  // Only whoever sets `waking_` may set the alarm.
  grpc::Alarm alarm_;
  std::atomic<bool> waking_ = false;
  std::atomic<bool> stopped_ = false;

  bool writable_ = false;
  bool leaving_ = false;
  bool broken_ = false;
  bool finished_ = false;
  // One ping is out at a time. While it is, no next one is due.
  uint64_t ping_ = 0;
  BootTime ping_sent_{};
  BootTime ping_due_{};
  int64_t pongs_ = 0;
  BootTime report_due_{};
  // The recall to confirm, or zero.
  uint64_t recalled_ = 0;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_NEAR_HOLD_CALL_H_
