#include "clients/cpp/src/batcher.h"

#include <algorithm>
#include <utility>

namespace depcache::internal {
namespace {

thread_local bool on_batcher_thread = false;

}  // namespace

// A tag on the completion queue. The alarm's is null.
struct Batcher::Event {
  enum Kind { kStarted, kWritten, kRead, kFinished };

  Stream& stream;
  Kind kind;
};

struct Batcher::Stream {
  bool Idle() const { return started && !writing && sent.empty(); }

  Connection::Turn turn = 0;
  grpc::ClientContext context;
  std::unique_ptr<
      grpc::ClientAsyncReaderWriter<v1::PipelineRequest, v1::PipelineResponse>>
      rpc;
  v1::PipelineResponse response;
  grpc::Status status;
  // The unanswered message. A call that timed out leaves a null.
  std::vector<Call*> sent;
  Deadline answer_by;
  bool started = false;
  bool writing = false;
  bool finished = false;
  Event on_started{*this, Event::kStarted};
  Event on_written{*this, Event::kWritten};
  Event on_read{*this, Event::kRead};
  Event on_finished{*this, Event::kFinished};
};

Batcher::Batcher(const Connection& connection, Duration patience)
    : connection_(connection), patience_(patience) {}

void Batcher::Close() {
  if (!thread_.joinable()) return;
  {
    const Lock lock(mutex_);
    closing_ = true;
    WakeBy(Deadline::clock::now());
  }
  thread_.join();
}

Batcher::~Batcher() {
  Close();
  events_.Shutdown();
  void* tag = nullptr;
  bool ok = false;
  while (events_.Next(&tag, &ok)) {
  }
}

bool Batcher::OnBatcherThread() { return on_batcher_thread; }

void Batcher::Submit(Call& call) {
  const Lock lock(mutex_);
  if (!closing_ && !thread_.joinable())
    thread_ = std::thread(&Batcher::Run, this);
  queue_.push_back(&call);
  WakeBy(closing_ ? Deadline::clock::now() : call.deadline);
  if (!delivering_) Pump();
}

void Batcher::Run() {
  on_batcher_thread = true;
  void* tag = nullptr;
  bool ok = false;
  while (events_.Next(&tag, &ok)) {
    {
      const Lock lock(mutex_);
      if (tag == nullptr) {
        OnAlarm();
      } else {
        Handle(*static_cast<Event*>(tag), ok);
      }
      delivering_ = !ended_.empty();
    }
    for (Call* call : ended_) call->Done();
    ended_.clear();
    const Lock lock(mutex_);
    delivering_ = false;
    if (closing_ && streams_.empty() && !alarm_time_) return;
    Pump();
  }
}

void Batcher::Abandon() {
  connection_.Leave(current_->turn);
  current_ = nullptr;
}

void Batcher::Pump() {
  if (queue_.empty() || closing_) return;
  if (current_ != nullptr && current_->turn != connection_.turn()) {
    if (current_->sent.empty()) current_->context.TryCancel();
    current_ = nullptr;
  }
  if (current_ == nullptr) {
    current_ = &streams_.emplace_back();
    current_->turn = connection_.turn();
    connection_.Authorize(current_->context);
    current_->rpc = connection_.stub(current_->turn)
                        .PrepareAsyncPipeline(&current_->context, &events_);
    current_->rpc->StartCall(&current_->on_started);
    if (connection_.addresses() > 1) {
      current_->answer_by = DeadlineAfter(patience_);
      WakeBy(current_->answer_by);
    }
  }
  Stream& stream = *current_;
  if (!stream.Idle()) return;

  // The request borrows the operations until Write has serialized them.
  auto& operations = *request_.mutable_operations();
  size_t bytes = 0;
  while (!queue_.empty() && stream.sent.size() < kMaxOperations) {
    Call* const call = queue_.front();
    bytes += call->bytes;
    if (!stream.sent.empty() && (call->alone || bytes > kMaxBytes)) break;
    queue_.pop_front();
    stream.sent.push_back(call);
    operations.UnsafeArenaAddAllocated(&call->operation);
    if (call->alone) break;
  }
  stream.writing = true;
  stream.rpc->Write(request_, &stream.on_written);
  operations.UnsafeArenaExtractSubrange(0, operations.size(), nullptr);
  stream.answer_by = DeadlineAfter(patience_);
  WakeBy(stream.answer_by);
}

void Batcher::Handle(const Event& event, bool ok) {
  Stream& stream = event.stream;
  switch (event.kind) {
    case Event::kStarted:
    case Event::kRead:
      // A read is always pending, so an idle stream's end is seen at once.
      if (ok) {
        stream.started = true;
        if (event.kind == Event::kRead) OnResponse(stream);
        stream.rpc->Read(&stream.response, &stream.on_read);
      } else {
        if (stream.started && current_ == &stream) Abandon();
        stream.rpc->Finish(&stream.status, &stream.on_finished);
      }
      break;
    case Event::kWritten:
      stream.writing = false;
      break;
    case Event::kFinished:
      OnFinished(stream);
      break;
  }
  if (stream.finished && !stream.writing) {
    streams_.remove_if([&](const Stream& other) { return &other == &stream; });
  }
}

void Batcher::OnResponse(Stream& stream) {
  auto& results = *stream.response.mutable_results();
  const bool matches = results.size() == std::ssize(stream.sent);
  for (int i = 0; i < std::ssize(stream.sent); ++i) {
    Call* const call = stream.sent[i];
    if (call == nullptr) continue;
    if (!matches) {
      End(*call, absl::InternalError("the response does not fit the request"));
    } else if (!results[i].has_error()) {
      call->result.Swap(&results[i]);
      End(*call, absl::OkStatus());
    } else if (const v1::OperationError& error = results[i].error();
               error.code() == grpc::StatusCode::RESOURCE_EXHAUSTED &&
               results.size() > 1) {
      // Its neighbours may have filled the response. It changed nothing.
      call->alone = true;
      queue_.push_front(call);
    } else {
      End(*call,
          {static_cast<absl::StatusCode>(error.code()), error.message()});
    }
  }
  stream.sent.clear();
  if (!matches && current_ == &stream) current_ = nullptr;
  if (current_ != &stream) stream.context.TryCancel();
}

void Batcher::OnFinished(Stream& stream) {
  stream.finished = true;
  const absl::Status status =
      stream.status.ok() ? absl::UnavailableError("the server ended the stream")
                         : FromGrpc(stream.status);
  for (Call* call : stream.sent) {
    if (call == nullptr) continue;
    if (absl::IsUnavailable(status) && call->repeats > 0) {
      --call->repeats;
      queue_.push_front(call);
    } else {
      End(*call, status);
    }
  }
  stream.sent.clear();
  if (current_ != &stream) return;
  // It never started, so nothing in the queue has been sent to this address.
  Abandon();
  std::erase_if(queue_, [&](Call* call) {
    if (call->detours-- > 0) return false;
    End(*call, status);
    return true;
  });
}

void Batcher::OnAlarm() {
  alarm_time_.reset();
  const Deadline now = closing_ ? Deadline::max() : Deadline::clock::now();
  const absl::Status status =
      closing_
          ? absl::CancelledError("the client was destroyed")
          : absl::DeadlineExceededError("the server did not answer in time");
  Deadline next = Deadline::max();
  const auto expire = [&](Call* call) {
    if (call->deadline > now) {
      next = std::min(next, call->deadline);
      return false;
    }
    End(*call, status);
    return true;
  };
  if (std::erase_if(queue_, expire) > 0 && current_ != nullptr) {
    connection_.Leave(current_->turn);
  }
  for (Stream& stream : streams_) {
    bool awaited = false;
    for (Call*& call : stream.sent) {
      if (call != nullptr && expire(call)) {
        call = nullptr;
        connection_.Leave(stream.turn);
      }
      awaited |= call != nullptr;
    }
    if (current_ == &stream) {
      // A slow connection is given up only if there is another to try.
      const bool busy = !stream.sent.empty() ||
                        (!stream.started && connection_.addresses() > 1);
      if (closing_ || (busy && stream.answer_by <= now)) {
        Abandon();
      } else if (busy) {
        next = std::min(next, stream.answer_by);
      }
    }
    // A replaced stream stays open for the calls that still have time.
    if (current_ != &stream && !awaited) stream.context.TryCancel();
  }
  if (next != Deadline::max()) WakeBy(next);
}

void Batcher::WakeBy(Deadline time) {
  if (!alarm_time_) {
    alarm_time_ = time;
    alarm_.Set(&events_, ToTimespec(time), nullptr);
  } else if (time < *alarm_time_) {
    // It fires now, and OnAlarm sets it again.
    alarm_time_ = Deadline::min();
    alarm_.Cancel();
  }
}

void Batcher::End(Call& call, absl::Status status) {
  call.status = std::move(status);
  ended_.push_back(&call);
}

}  // namespace depcache::internal
