#include <netdb.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "tests/history/transport.h"

namespace depcache::history {
namespace {

std::string Command(const Call& call) {
  static constexpr std::array kVerbs = {"set ", "add ", "replace ", "cas "};
  switch (call.kind) {
    case Kind::kSet:
      return absl::StrCat(kVerbs[static_cast<size_t>(call.mode)], call.name,
                          " 0 0 ", call.value.size(),
                          call.mode == Mode::kCompare
                              ? absl::StrCat(" ", call.expected.version)
                              : "",
                          "\r\n", call.value);
    case Kind::kIncrement:
      return absl::StrCat("incr ", call.name, " ", call.delta);
    case Kind::kDelete:
      return "delete " + call.name;
    case Kind::kAddDependency: {
      std::string line = "dependency " + call.name;
      for (const Input& input : call.depends_on) line += " " + input.key;
      return line;
    }
    case Kind::kAddTag:
      return absl::StrCat("add_tag ", call.name, " ",
                          absl::StrJoin(call.tags, " "));
    case Kind::kInvalidateTag:
      return "invalidate_tag " + call.name;
    case Kind::kInvalidateNamespace:
      return "invalidate_namespace " + call.name;
    case Kind::kFlush:
      return "flush_all";
    default:
      return "gets " + call.name;
  }
}

Outcome OutcomeOfLine(const std::string& line, Mode mode) {
  if (line == "OK" || line == "STORED" || line == "DELETED")
    return Outcome::kOk;
  if (line == "END" || line == "NOT_FOUND") return Outcome::kNotFound;
  if (line == "EXISTS") return Outcome::kMismatch;
  if (line == "NOT_STORED")
    return mode == Mode::kAdd ? Outcome::kExists : Outcome::kNotFound;
  if (absl::StartsWith(line, "CLIENT_ERROR") &&
      absl::StrContains(line, "cycle"))
    return Outcome::kCycle;
  return Outcome::kUnknown;
}

class MemcachedTransport final : public Transport {
 public:
  MemcachedTransport(std::string address, Timeout timeout)
      : address_(std::move(address)), timeout_(timeout) {}
  ~MemcachedTransport() override { Close(); }

  bool Supports(const Call& call) const override {
    // A TTL there is in whole seconds, and a refill needs its version back.
    if (call.ttl + call.grace + call.max_staleness != Duration::zero() ||
        call.is_refill())
      return false;
    if (call.kind == Kind::kSet) {
      return call.tags.empty() && call.depends_on.empty() &&
             call.fill_token.empty();
    }
    return call.kind <= Kind::kFlush &&
           std::ranges::all_of(call.depends_on, [](const Input& input) {
             return input.item == 0;
           });
  }

  void Run(std::span<Call> calls) override {
    for (Call& call : calls) {
      std::string line;
      if ((socket_ >= 0 || Open()) && Send(Command(call) + "\r\n") &&
          ReadLine(line)) {
        call.outcome = ReadAnswer(line, call);
      }
      if (call.unknown()) {
        call.error = line.empty() ? "no reply" : absl::CHexEscape(line);
        Close();
        return;
      }
    }
  }

 private:
  bool Open() {
    const size_t colon = address_.rfind(':');
    const std::string bracketed = address_.substr(0, colon);
    const std::string host(
        absl::StripSuffix(absl::StripPrefix(bracketed, "["), "]"));
    addrinfo hints{};
    hints.ai_socktype = SOCK_STREAM;
    addrinfo* found = nullptr;
    if (getaddrinfo(host.c_str(), address_.substr(colon + 1).c_str(), &hints,
                    &found) != 0)
      return false;
    const timeval limit{.tv_sec = timeout_.count() / 1000,
                        .tv_usec = timeout_.count() % 1000 * 1000};
    for (addrinfo* at = found; at != nullptr && socket_ < 0; at = at->ai_next) {
      socket_ = socket(at->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
      setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
      setsockopt(socket_, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
      if (connect(socket_, at->ai_addr, at->ai_addrlen) != 0) Close();
    }
    freeaddrinfo(found);
    return socket_ >= 0;
  }

  void Close() {
    if (socket_ >= 0) close(std::exchange(socket_, -1));
    received_.clear();
  }

  bool Send(const std::string& bytes) const {
    return send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL) ==
           std::ssize(bytes);
  }

  bool Receive() {
    std::array<char, 16384> buffer;
    const ssize_t size = recv(socket_, buffer.data(), buffer.size(), 0);
    if (size > 0) received_.append(buffer.data(), static_cast<size_t>(size));
    return size > 0;
  }

  // Takes `size` bytes and the line end after them.
  bool Read(size_t size, std::string& bytes) {
    while (received_.size() < size + 2) {
      if (!Receive()) return false;
    }
    bytes = received_.substr(0, size);
    received_.erase(0, size + 2);
    return true;
  }

  bool ReadLine(std::string& line) {
    while (!absl::StrContains(received_, "\r\n")) {
      if (!Receive()) return false;
    }
    return Read(received_.find("\r\n"), line);
  }

  Outcome ReadAnswer(const std::string& line, Call& call) {
    if (absl::StartsWith(line, "VALUE ")) return ReadValue(line, call);
    if (ItemId sum = 0; absl::SimpleAtoi(line, &sum)) {
      call.item = sum;
      return Outcome::kOk;
    }
    return OutcomeOfLine(line, call.mode);
  }

  Outcome ReadValue(const std::string& header, Call& call) {
    const std::vector<std::string> words = absl::StrSplit(header, ' ');
    size_t size = 0;
    std::string last;
    const bool whole = words.size() == 5 && absl::SimpleAtoi(words[3], &size) &&
                       absl::SimpleAtoi(words[4], &call.version) &&
                       Read(size, call.value) && ReadLine(last) &&
                       last == "END";
    return whole ? Outcome::kOk : Outcome::kUnknown;
  }

  std::string address_;
  Timeout timeout_;
  int socket_ = -1;
  std::string received_;
};

}  // namespace

std::unique_ptr<Transport> NewMemcached(const std::string& address,
                                        Timeout timeout) {
  return std::make_unique<MemcachedTransport>(address, timeout);
}

}  // namespace depcache::history
