#include "service/memcached/server.h"

#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "asio/local/stream_protocol.hpp"
#include "asio/post.hpp"
#include "asio/steady_timer.hpp"
#include "common/status_macros.h"
#include "service/base/unix_socket.h"
#include "service/memcached/connection.h"
#include "storage/base/text.h"

namespace depcache::service::memcached {
namespace {

using Tcp = asio::ip::tcp;

// How often a delayed flush_all is looked at, and a failed accept tried again.
constexpr std::chrono::milliseconds kTick{50};

std::vector<std::shared_ptr<Loop>> MakeLoops(int count) {
  std::vector<std::shared_ptr<Loop>> loops(count);
  for (std::shared_ptr<Loop>& loop : loops) loop = std::make_shared<Loop>();
  return loops;
}

}  // namespace

// The first loop also accepts, and deals the connections out in turn.
class Server::Parts {
 public:
  Parts(storage::Cache& cache, const ServerOptions& options, int threads)
      : port_(cache, {options.max_connections, threads, options.wildcards},
              options.buffers, options.router),
        loops_(MakeLoops(threads)),
        acceptor_(loops_.front()->events),
        timer_(loops_.front()->events) {}

  ~Parts() {
    if (!socket_path_.empty()) unlink(socket_path_.c_str());
    if (threads_.empty()) return;
    asio::post(loops_.front()->events, [this] { Stop(); });
    for (std::thread& thread : threads_) thread.join();
    // Its items must not outlive their deadline through a warm restart.
    port_.FlushIfDue(/*early=*/true);
  }

  absl::Status Listen(const ServerOptions& options) {
    if (!options.listen)
      DEPCACHE_RETURN_IF_ERROR(ClearSocketPath(options.socket_path));
    const asio::error_code error =
        options.listen ? ListenAt(*options.listen)
                       : ListenAt(options.socket_path, options.socket_mode);
    if (!error) return absl::OkStatus();
    return absl::UnavailableError(
        absl::StrCat("cannot listen on ",
                     options.listen ? options.listen->ToString()
                                    : storage::Quote(options.socket_path),
                     ": ", error.message()));
  }

  void Run() {
    Tick();
    for (const std::shared_ptr<Loop>& loop : loops_) {
      work_.push_back(asio::make_work_guard(loop->events));
    }
    for (const std::shared_ptr<Loop>& loop : loops_) {
      threads_.emplace_back([loop] {
        pthread_setname_np(pthread_self(), "depcache-text");
        loop->events.run();
      });
    }
  }

  const Address& address() const { return address_; }

 private:
  asio::error_code ListenAt(const Address& address) {
    asio::error_code error;
    const auto endpoints =
        Tcp::resolver(loops_.front()->events)
            .resolve(address.host, std::to_string(address.port),
                     Tcp::resolver::passive, error);
    if (error) return error;
    const Tcp::endpoint endpoint = *endpoints.begin();
    Tcp::acceptor tcp(loops_.front()->events);
    tcp.open(endpoint.protocol(), error);
    if (!error) tcp.set_option(Tcp::acceptor::reuse_address(true), error);
    if (!error) tcp.bind(endpoint, error);
    if (!error) tcp.listen(Tcp::acceptor::max_listen_connections, error);
    if (!error) address_ = {address.host, tcp.local_endpoint(error).port()};
    acceptor_ = std::move(tcp);
    return error;
  }

  asio::error_code ListenAt(const std::string& path, mode_t mode) {
    const Protocol::endpoint endpoint =
        asio::local::stream_protocol::endpoint(path);
    asio::error_code error;
    acceptor_.open(endpoint.protocol(), error);
    if (!error) acceptor_.bind(endpoint, error);
    if (error) return error;
    socket_path_ = path;
    // Nobody can connect before it listens.
    if (chmod(path.c_str(), mode) != 0) return {errno, asio::system_category()};
    acceptor_.listen(Tcp::acceptor::max_listen_connections, error);
    return error;
  }

  void Tick() {
    if (!acceptor_.is_open()) return;
    port_.FlushIfDue();
    if (!accepting_) Accept();
    timer_.expires_after(kTick);
    timer_.async_wait([this](asio::error_code) { Tick(); });
  }

  void Accept() {
    const std::shared_ptr<Loop>& loop = loops_[next_loop_++ % loops_.size()];
    accepting_ = true;
    acceptor_.async_accept(loop->events,
                           [this, loop](asio::error_code error, Socket socket) {
                             accepting_ = false;
                             // Out of descriptors, say. Trying again at once
                             // would spin.
                             if (error || !acceptor_.is_open()) return;
                             Admit(loop, std::move(socket));
                             Accept();
                           });
  }

  void Admit(const std::shared_ptr<Loop>& loop, Socket socket) {
    if (!port_.Connect()) {
      constexpr std::string_view kRefusal =
          "ERROR Too many open connections\r\n";
      asio::error_code ignored;
      socket.write_some(asio::buffer(kRefusal), ignored);
      return;
    }
    asio::post(
        loop->events, [this, loop, socket = std::move(socket)]() mutable {
          std::make_shared<Connection>(port_, loop, std::move(socket))->Pump();
        });
  }

  // Each loop ends when the disk has answered its last connection.
  void Stop() {
    asio::error_code ignored;
    acceptor_.close(ignored);
    timer_.cancel();
    for (const std::shared_ptr<Loop>& loop : loops_) {
      asio::post(loop->events, [loop] {
        for (Connection* connection : loop->connections) connection->Close();
      });
    }
    work_.clear();
  }

  Port port_;
  Address address_;
  // Set once the file is ours to remove.
  std::string socket_path_;
  const std::vector<std::shared_ptr<Loop>> loops_;
  std::vector<asio::executor_work_guard<asio::io_context::executor_type>> work_;
  std::vector<std::thread> threads_;
  // These belong to the first loop.
  asio::basic_socket_acceptor<Protocol> acceptor_;
  asio::steady_timer timer_;
  size_t next_loop_ = 0;
  bool accepting_ = false;
};

absl::StatusOr<std::unique_ptr<Server>> Server::Start(
    storage::Cache& cache, const ServerOptions& options, int threads) {
  auto parts = std::make_unique<Parts>(cache, options, threads);
  DEPCACHE_RETURN_IF_ERROR(parts->Listen(options));
  parts->Run();
  return std::unique_ptr<Server>(new Server(std::move(parts)));
}

Server::Server(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}

Server::~Server() = default;

const Address& Server::address() const { return parts_->address(); }

}  // namespace depcache::service::memcached
