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
  bool IsCurrent() const { return lane->current == this; }
  // From now on it takes no new message.
  void Retire() const {
    if (IsCurrent()) lane->current = nullptr;
  }

  Lane* lane = nullptr;
  LinkPtr link;
  std::unique_ptr<v1::CacheService::Stub> stub;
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

Batcher::Batcher(std::shared_ptr<Route> entry,
                 std::function<void(int64_t)> on_hint)
    : on_hint_(std::move(on_hint)), lanes_{{std::move(entry)}} {}

void Batcher::Close() {
  if (!thread_.joinable()) return;
  {
    const Lock lock(mutex_);
    closing_ = true;
    WakeBy(Now());
  }
  thread_.join();
}

Batcher::~Batcher() {
  Close();
  Drain(events_);
}

bool Batcher::OnBatcherThread() { return on_batcher_thread; }

void Batcher::Submit(std::span<Call* const> calls) {
  const Lock lock(mutex_);
  if (!closing_ && !thread_.joinable())
    thread_ = std::thread(&Batcher::Run, this);
  for (Call* const call : calls) {
    Lane& lane = LaneOf(*call);
    if (!lane.route->up() && !lane.route->shortcut() && !call->persistent) {
      call->status = lane.route->Look().error;
    }
    const bool unsent = call->answered || !call->status.ok();
    if (unsent) {
      unsent_.push_back(call);
    } else {
      lane.queue.push_back(call);
    }
    WakeBy(closing_ || unsent ? Now() : call->deadline);
  }
  if (!delivering_) Pump();
}

void Batcher::OnRouteChanged() {
  const Lock lock(mutex_);
  if (!closing_ && thread_.joinable()) WakeBy(Now());
}

Batcher::Lane& Batcher::LaneOf(const Call& call) {
  if (!call.shortcut) return lanes_.back();
  const auto lane = std::ranges::find(lanes_, call.shortcut, &Lane::route);
  if (lane != lanes_.end()) return *lane;
  lanes_.push_front({call.shortcut});
  return lanes_.front();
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

void Batcher::Pump() {
  if (closing_) return;
  for (Lane& lane : lanes_) Pump(lane);
}

void Batcher::Pump(Lane& lane) {
  if (lane.queue.empty() || (lane.current && !lane.current->Idle())) return;
  Route& route = *lane.route;
  Route::View view = lane.current ? route.Look() : route.Connect();
  if (view.state != Route::State::kUp) {
    if (!route.shortcut()) return;
    std::deque<Call*>& entry = lanes_.back().queue;
    entry.insert(entry.end(), lane.queue.begin(), lane.queue.end());
    lane.queue.clear();
    // The entry may be absent.
    WakeBy(Now());
  } else if (lane.current && lane.current->link == view.link) {
    Write(*lane.current);
  } else {
    if (lane.current) lane.current->context.TryCancel();
    Open(lane, std::move(view.link));
  }
}

void Batcher::Open(Lane& lane, LinkPtr link) {
  Stream& stream = streams_.emplace_back();
  stream.lane = &lane;
  stream.link = std::move(link);
  lane.current = &stream;
  ++lane.streams;
  stream.link->Authorize(stream.context);
  stream.stub = v1::CacheService::NewStub(stream.link->channel);
  stream.rpc = stream.stub->PrepareAsyncPipeline(&stream.context, &events_);
  stream.rpc->StartCall(&stream.on_started);
  stream.answer_by = DeadlineAfter(lane.route->patience());
  WakeBy(stream.answer_by);
}

void Batcher::Write(Stream& stream) {
  std::deque<Call*>& queue = stream.lane->queue;
  // The request borrows the operations until Write has serialized them.
  auto& operations = *request_.mutable_operations();
  size_t bytes = 0;
  while (!queue.empty() && stream.sent.size() < kMaxOperations) {
    Call* const call = queue.front();
    bytes += call->bytes;
    if (!stream.sent.empty() && (call->alone || bytes > kMaxBytes)) break;
    queue.pop_front();
    stream.sent.push_back(call);
    operations.UnsafeArenaAddAllocated(&call->operation);
    if (call->alone) break;
  }
  stream.writing = true;
  stream.rpc->Write(request_, &stream.on_written);
  operations.UnsafeArenaExtractSubrange(0, operations.size(), nullptr);
  stream.answer_by = DeadlineAfter(stream.lane->route->patience());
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
        if (stream.started) stream.Retire();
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
    --stream.lane->streams;
    streams_.remove_if([&](const Stream& other) { return &other == &stream; });
  }
}

void Batcher::OnResponse(Stream& stream) {
  on_hint_(stream.response.slots_revision());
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
      stream.lane->queue.push_front(call);
    } else {
      End(*call,
          {static_cast<absl::StatusCode>(error.code()), error.message()});
    }
  }
  stream.sent.clear();
  if (!matches) stream.Retire();
  if (!stream.IsCurrent()) stream.context.TryCancel();
}

void Batcher::OnFinished(Stream& stream) {
  stream.finished = true;
  const absl::Status status = EndOfStream(stream.status);
  Lane& lane = *stream.lane;
  const bool unavailable = absl::IsUnavailable(status);
  // Only one that never started can still be current.
  bool mattered = stream.IsCurrent();
  if (mattered && !unavailable) {
    for (Call* call : lane.queue) End(*call, status);
    lane.queue.clear();
  }
  stream.Retire();
  for (Call* call : stream.sent) {
    if (call == nullptr) continue;
    mattered = true;
    if (!unavailable || !Repeat(*call, lane)) End(*call, status);
  }
  stream.sent.clear();
  if (!mattered || !unavailable) return;
  lane.route->Doubt(stream.link);
  // The route may be absent already.
  WakeBy(Now());
}

bool Batcher::Repeat(Call& call, Lane& lane) {
  if (call.repeated == call.repeats) return false;
  ++call.repeated;
  lane.queue.push_front(&call);
  return true;
}

void Batcher::OnAlarm() {
  alarm_time_.reset();
  ended_.insert(ended_.end(), unsent_.begin(), unsent_.end());
  unsent_.clear();
  const Deadline now = closing_ ? kNever : Now();
  Deadline next = kNever;
  for (Stream& stream : streams_) next = std::min(next, Review(stream, now));
  for (Lane& lane : lanes_) next = std::min(next, Review(lane, now));
  lanes_.remove_if([](const Lane& lane) {
    return lane.route->shortcut() && lane.route->closed() &&
           lane.queue.empty() && lane.streams == 0;
  });
  if (next != kNever) WakeBy(next);
}

Deadline Batcher::Review(Stream& stream, Deadline now) {
  Route& route = *stream.lane->route;
  const bool busy = !stream.sent.empty() || !stream.started;
  if (stream.IsCurrent() && busy && stream.answer_by <= now && !closing_) {
    // Later calls need not wait behind a slow message.
    stream.Retire();
    route.Doubt(stream.link);
  }
  const Route::View view = route.Look();
  const bool replaced = view.link != stream.link;
  if (closing_ || replaced || route.closed()) stream.Retire();
  const bool has_better_way =
      replaced || (route.shortcut() && !stream.IsCurrent() &&
                   view.state != Route::State::kUp);
  Deadline next = kNever;
  for (Call*& call : stream.sent) {
    if (call == nullptr) continue;
    if (call->deadline <= now) {
      End(*std::exchange(call, nullptr), Overdue());
    } else if (has_better_way && Repeat(*call, *stream.lane)) {
      call = nullptr;
    } else {
      next = std::min(next, call->deadline);
    }
  }
  if (stream.IsCurrent()) return busy ? std::min(next, stream.answer_by) : next;
  // A retired stream stays open for the calls that still have time.
  if (next == kNever) stream.context.TryCancel();
  return next;
}

Deadline Batcher::Review(Lane& lane, Deadline now) {
  const Route::View view = lane.route->Look();
  const bool absent = view.state == Route::State::kAbsent &&
                      !lane.route->shortcut() && !closing_;
  const absl::Status status = absent ? view.error : Overdue();
  Deadline next = kNever;
  std::erase_if(lane.queue, [&](Call* call) {
    if (call->deadline > now && (!absent || call->persistent)) {
      next = std::min(next, call->deadline);
      return false;
    }
    End(*call, status);
    return true;
  });
  return next;
}

absl::Status Batcher::Overdue() const {
  return closing_
             ? absl::CancelledError("the client was destroyed")
             : absl::DeadlineExceededError("the server did not answer in time");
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
