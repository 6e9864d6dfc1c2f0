#include "service/memcached/connection.h"

#include <cstring>
#include <string>
#include <utility>

#include "asio/post.hpp"

namespace depcache::service::memcached {

Connection::Connection(Port& port, std::shared_ptr<Loop> loop, Socket socket)
    : port_(port),
      loop_(std::move(loop)),
      work_(loop_->events.get_executor()),
      socket_(std::move(socket)),
      session_(port, [this](uint64_t gap) { return MakeLateReply(gap); }) {
  loop_->connections.insert(this);
  asio::error_code ignored;
  socket_.non_blocking(true, ignored);
  socket_.set_option(asio::ip::tcp::no_delay(true), ignored);
  socket_.set_option(asio::socket_base::keep_alive(true), ignored);
}

Connection::~Connection() {
  loop_->connections.erase(this);
  port_.Disconnect();
}

std::function<void(std::string)> Connection::MakeLateReply(uint64_t gap) {
  // The reference to the connection goes back to its own thread, whatever
  // copies are made of the callback.
  return [loop = loop_, gap,
          owner = std::make_shared<std::shared_ptr<Connection>>(
              shared_from_this())](std::string text) {
    asio::post(loop->events, [self = std::move(*owner), gap,
                              text = std::move(text)]() mutable {
      self->session_.replies().FillGap(gap, std::move(text));
      self->Pump();
    });
  };
}

void Connection::Pump() {
  using enum Session::State;
  if (!socket_.is_open() || awaiting_turn_) return;
  Replies& replies = session_.replies();
  if (state_ == kHasWork) {
    state_ = session_.Run(input_);
    if (state_ == kNeedsInput) FitBuffer();
  }
  if (!Send()) return;
  if (state_ == kNeedsInput) {
    Read();
  } else if (state_ == kFinished) {
    if (!replies.waiting()) Close();
  } else if (!replies.full()) {
    YieldAndPump();
  }
}

void Connection::Close() {
  asio::error_code ignored;
  socket_.shutdown(Socket::shutdown_send, ignored);
  socket_.close(ignored);
}

bool Connection::Send() {
  Replies& replies = session_.replies();
  const std::string_view bytes = replies.sendable();
  if (bytes.empty()) return true;
  asio::error_code error;
  const size_t sent = socket_.write_some(asio::buffer(bytes), error);
  replies.MarkSent(sent);
  port_.counters().Add(Counters::kBytesWritten, sent);
  if (sent == bytes.size()) return true;
  if (error && error != asio::error::would_block) {
    Close();
    return false;
  }
  awaiting_turn_ = true;
  socket_.async_wait(Socket::wait_write,
                     [self = shared_from_this()](asio::error_code) {
                       self->awaiting_turn_ = false;
                       self->Pump();
                     });
  return false;
}

void Connection::FitBuffer() {
  const size_t kept = input_.size();
  std::unique_ptr<char[]> old;
  if (capacity_ != session_.wanted()) {
    capacity_ = session_.wanted();
    old = std::exchange(buffer_,
                        std::make_unique_for_overwrite<char[]>(capacity_));
  }
  if (kept > 0 && input_.data() != buffer_.get()) {
    std::memmove(buffer_.get(), input_.data(), kept);
  }
  input_ = {buffer_.get(), kept};
}

void Connection::Read() {
  if (std::exchange(reading_, true)) return;
  // Asio tries a read at once, which right after a reply would find nothing.
  asio::post(loop_->events, [self = shared_from_this()] { self->StartRead(); });
}

void Connection::StartRead() {
  const size_t kept = input_.size();
  socket_.async_read_some(
      asio::buffer(buffer_.get() + kept, capacity_ - kept),
      [self = shared_from_this(), kept](asio::error_code error, size_t bytes) {
        self->reading_ = false;
        self->port_.counters().Add(Counters::kBytesRead, bytes);
        self->input_ = {self->buffer_.get(), kept + bytes};
        // A client that has stopped sending may still want its replies.
        self->state_ =
            error ? Session::State::kFinished : Session::State::kHasWork;
        self->Pump();
      });
}

void Connection::YieldAndPump() {
  port_.counters().Add(Counters::kYields);
  awaiting_turn_ = true;
  asio::post(loop_->events, [self = shared_from_this()] {
    self->awaiting_turn_ = false;
    self->Pump();
  });
}

}  // namespace depcache::service::memcached
