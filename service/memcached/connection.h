#ifndef DEPCACHE_SERVICE_MEMCACHED_CONNECTION_H_
#define DEPCACHE_SERVICE_MEMCACHED_CONNECTION_H_

#include <cstddef>
#include <memory>
#include <string_view>
#include <unordered_set>

#include "asio/executor_work_guard.hpp"
#include "asio/generic/stream_protocol.hpp"
#include "asio/io_context.hpp"
#include "asio/ip/tcp.hpp"
#include "service/memcached/session.h"

namespace depcache::service::memcached {

class Connection;

// TCP or a Unix socket.
using Protocol = asio::generic::stream_protocol;
using Socket =
    asio::basic_stream_socket<Protocol, asio::io_context::executor_type>;

// One thread's events and connections. Callbacks from the disk share it, as
// they may still be returning from a post when the thread ends.
struct Loop {
  asio::io_context events{1};
  std::unordered_set<Connection*> connections;
};

// Moves bytes between a socket and its Session. It reads only when the session
// needs input, so a client that does not read its replies is held back by TCP.
// All methods run on the loop's thread. Its pending operations own it.
class Connection : public std::enable_shared_from_this<Connection> {
 public:
  // Requires: Port::Connect succeeded.
  Connection(Port& port, std::shared_ptr<Loop> loop, Socket socket);
  ~Connection();

  // Does whatever can be done now.
  void Pump();
  void Close();

 private:
  std::function<void(std::string)> MakeLateReply(uint64_t gap);
  // Returns whether all that can be sent has been.
  bool Send();
  // Moves the input to the front of a buffer of the size that the session
  // wants.
  void FitBuffer();
  void Read();
  void StartRead();
  void YieldAndPump();

  Port& port_;
  const std::shared_ptr<Loop> loop_;
  // Keeps the loop running while only the disk owes this connection an event.
  const asio::executor_work_guard<asio::io_context::executor_type> work_;
  Socket socket_;
  Session session_;
  Session::State state_ = Session::State::kHasWork;

  std::unique_ptr<char[]> buffer_;
  size_t capacity_ = 0;
  // The part of `buffer_` that the session has yet to take.
  std::string_view input_;

  bool reading_ = false;
  bool awaiting_turn_ = false;
};

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_CONNECTION_H_
