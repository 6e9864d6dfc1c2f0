// The input is what a client sends. One cache gets it whole, and its twin in
// small pieces.

#include <algorithm>
#include <cstdint>
#include <future>
#include <memory>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "service/memcached/binary.h"
#include "service/memcached/session.h"
#include "tests/fuzz/support.h"
#include "tests/fuzz/targets.h"

namespace depcache::fuzz {
namespace {

using service::memcached::Session;

constexpr std::string_view kClosed = "<closed>";

std::string Converse(storage::Cache& cache, std::string_view request,
                     absl::FunctionRef<size_t()> piece_size) {
  service::memcached::Port port(cache, /*max_connections=*/1);
  std::vector<std::pair<uint64_t, std::future<std::string>>> late;
  Session session(port, [&](uint64_t gap) {
    auto promise = std::make_shared<std::promise<std::string>>();
    late.emplace_back(gap, promise->get_future());
    return [promise](std::string text) { promise->set_value(std::move(text)); };
  });
  std::vector<char> buffer;
  std::string said;
  while (true) {
    std::string_view input = View(buffer);
    const Session::State state = session.Run(input);
    for (; !late.empty(); late.pop_back()) {
      session.replies().FillGap(late.back().first, late.back().second.get());
    }
    said += session.replies().sendable();
    session.replies().MarkSent(session.replies().sendable().size());
    if (state == Session::State::kFinished) return said.append(kClosed);

    std::string next(input);
    if (state == Session::State::kNeedsInput) {
      if (request.empty()) return said;
      Require(session.wanted() > input.size(), "there is room to read");
      const std::string_view piece = request.substr(
          0, std::min(piece_size(), session.wanted() - input.size()));
      next += piece;
      request.remove_prefix(piece.size());
    }
    // A new allocation, so that a view that the session kept would dangle.
    buffer = std::vector<char>(next.begin(), next.end());
  }
}

// Statistics describe the process, and each cache dumps its keys in an order of
// its own.
std::string WithoutReports(std::string_view said) {
  std::string rest;
  while (!said.empty()) {
    const size_t end = std::min(said.find('\n'), said.size() - 1) + 1;
    if (!said.starts_with("STAT ") && !said.starts_with("key="))
      rest += said.substr(0, end);
    said.remove_prefix(end);
  }
  return rest;
}

std::string WithoutStatPackets(std::string_view said) {
  constexpr size_t kHeaderBytes = 24;
  constexpr char kStatOpcode = 0x10;
  std::string rest;
  while (!said.empty() && said != kClosed) {
    Require(said.size() >= kHeaderBytes && said[0] == '\x81',
            "a binary client gets only binary replies");
    size_t bytes = 0;
    for (const char c : said.substr(8, 4))
      bytes = bytes << 8 | static_cast<uint8_t>(c);
    bytes += kHeaderBytes;
    Require(bytes <= said.size(), "a reply is as long as its header says");
    if (said[1] != kStatOpcode) rest += said.substr(0, bytes);
    said.remove_prefix(bytes);
  }
  return rest.append(said);
}

// What a member of a cluster would forward must mean the same to its owner.
void CheckForwarding(std::string_view input) {
  namespace mc = service::memcached;
  const std::string_view head = input.substr(0, mc::BinaryHeadBytes(input));
  mc::ParseCommand(input.substr(0, input.find('\n')));
  if (head.size() < mc::BinaryHeadBytes(input)) return;
  const mc::Command sent = mc::ParseBinary(head);
  const mc::Command got = mc::ParseCommand(mc::LineOfBinary(head));
  Require(
      sent.verb == got.verb && sent.key == got.key && sent.unique == got.unique,
      "a forwarded request is the same request");
}

}  // namespace

void FuzzMemcached(std::string_view input) {
  // With the same history, they give out the same versions.
  static ReusedCache first;
  static ReusedCache twin;
  std::minstd_rand sizes(input.size());
  const size_t largest = 1 + input.size() % 32;
  const std::string whole =
      Converse(first.cache(), input, [] { return SIZE_MAX; });
  const std::string split =
      Converse(twin.cache(), input, [&] { return 1 + sizes() % largest; });
  const auto steady = input.starts_with(service::memcached::kBinaryMagic)
                          ? WithoutStatPackets
                          : WithoutReports;
  Require(steady(whole) == steady(split),
          "the replies do not depend on how the input is split");
  first.FinishInput();
  twin.FinishInput();
}

void FuzzMemcachedBinary(std::string_view input) {
  const std::string request =
      service::memcached::kBinaryMagic +
      std::string(input.substr(std::min<size_t>(1, input.size())));
  CheckForwarding(input);
  FuzzMemcached(request);
}

}  // namespace depcache::fuzz
