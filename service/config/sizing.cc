#include "service/config/sizing.h"

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "common/units.h"
#include "storage/limits.h"

namespace depcache::service {
namespace {

constexpr size_t kMiB = size_t{1} << 20;

// Two thirds of the transport's memory are for requests, where gRPC can count a
// lone message at over twice its size.
constexpr size_t kTransportPerMessage = 6;
// What a message needs beside its value.
constexpr size_t kEnvelopeBytes =
    storage::kMaxMessageBytes - storage::kValueBytesCeiling;
// What gRPC holds for an open call with a small response.
constexpr size_t kCallBytes = size_t{16} << 10;
// What a memcached connection may hold outside the transport's budget.
constexpr size_t kConnectionBytes = size_t{80} << 10;
// No default is lowered beyond these.
constexpr size_t kLeastDefaultMemory = 8 * kMiB;
constexpr size_t kLeastDefaultValue = kMiB;
constexpr size_t kLeastDefaultConnections = 64;

size_t TransportFor(size_t max_value) {
  return kTransportPerMessage * (max_value + kEnvelopeBytes);
}

// The terms of the peak.

// The code, RocksDB's caches, recent changes, each thread's waiting calls and
// each connection's own buffers.
size_t FixedBytes(const Sizes& sizes) {
  return (54 + 2 * sizes.threads) * kMiB + sizes.connections * kConnectionBytes;
}

// The allocator's waste, and more while the sizes of values shift.
size_t CacheBytes(const Sizes& sizes) {
  const size_t memory = sizes.memory.bytes;
  return memory + memory / 10 + std::min(memory / 3, 64 * kMiB);
}

// A thread holds copies of the message that it runs. Only four of the largest
// fit in the transport at once.
size_t TransportBytes(const Sizes& sizes) {
  const TransportShares shares(sizes.transport.bytes);
  const size_t running = std::min(sizes.threads, 4) * shares.message;
  return sizes.transport.bytes +
         (sizes.cluster ? 3 * running + shares.forwarded : 2 * running);
}

// Lowers a default by whole MiB, until `term` is within `room`.
void Lower(Sizes::Size& size, size_t least, const Sizes& sizes,
           size_t (*term)(const Sizes&), size_t room) {
  while (!size.given && size.bytes >= least + kMiB && term(sizes) > room)
    size.bytes -= kMiB;
}

size_t Less(size_t a, size_t b) { return a - std::min(a, b); }

std::string InMiB(size_t bytes) {
  return absl::StrCat((bytes + kMiB - 1) / kMiB, "MiB");
}

}  // namespace

int AutomaticThreads(const Resources& resources) {
  if (!resources.memory_limit) return resources.cores;
  // A small container on a large machine cannot afford a thread for each core.
  return static_cast<int>(std::clamp<uint64_t>(
      *resources.memory_limit / (64 * kMiB), 1, resources.cores));
}

TransportShares::TransportShares(size_t transport)
    : responses(transport / 3),
      message(std::min(transport / kTransportPerMessage,
                       storage::kMaxMessageBytes)),
      forwarded(4 * message) {
  if (message < storage::kMaxMessageBytes) calls = transport / kCallBytes;
}

absl::Status CheckTransport(const Sizes& sizes) {
  const size_t least = TransportFor(sizes.max_value.bytes);
  if (sizes.transport.bytes >= least) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      "--transport-memory is ", common::FormatSize(sizes.transport.bytes),
      ", but a --max-value-size of ", common::FormatSize(sizes.max_value.bytes),
      " needs at least ", InMiB(least),
      "; raise the first or lower the second"));
}

size_t PeakBytes(const Sizes& sizes) {
  return FixedBytes(sizes) + CacheBytes(sizes) + TransportBytes(sizes);
}

std::optional<std::string> FitDefaults(size_t limit, Sizes& sizes) {
  const Sizes before = sizes;
  if (!sizes.connections_given) {
    const size_t affordable =
        std::max(limit / 12 / kConnectionBytes, kLeastDefaultConnections);
    sizes.connections =
        static_cast<int>(std::min<size_t>(sizes.connections, affordable));
  }
  const size_t spare = Less(limit, FixedBytes(sizes));
  // The transport gets what the cache leaves, but at least a share: a small one
  // if the operator chose to give the cache more.
  const size_t share = spare / (sizes.memory.given ? 8 : 3);
  const size_t left = Less(spare, CacheBytes(sizes));
  const size_t least = TransportFor(
      sizes.max_value.given ? sizes.max_value.bytes : kLeastDefaultValue);
  Lower(sizes.transport, least, sizes, TransportBytes, std::max(left, share));
  // The share yields too, as long as that costs no size of value.
  if (sizes.memory.given)
    Lower(sizes.transport, TransportFor(sizes.max_value.bytes), sizes,
          TransportBytes, left);
  Lower(sizes.memory, kLeastDefaultMemory, sizes, CacheBytes,
        Less(spare, TransportBytes(sizes)));
  Sizes::Size& value = sizes.max_value;
  while (!value.given && value.bytes > kLeastDefaultValue &&
         !CheckTransport(sizes).ok())
    value.bytes -= kMiB;

  std::vector<std::string> lowered;
  const auto note = [&](const char* flag, Sizes::Size Sizes::* size) {
    if ((sizes.*size).bytes != (before.*size).bytes)
      lowered.push_back(absl::StrCat(flag, " ", InMiB((sizes.*size).bytes)));
  };
  note("--memory", &Sizes::memory);
  note("--transport-memory", &Sizes::transport);
  note("--max-value-size", &Sizes::max_value);
  if (sizes.connections != before.connections)
    lowered.push_back(
        absl::StrCat("--memcached-max-connections ", sizes.connections));
  if (lowered.empty()) return std::nullopt;
  return absl::StrCat("the cgroup's memory limit of ", InMiB(limit),
                      " lowers the defaults to ", absl::StrJoin(lowered, ", "));
}

std::optional<std::string> OversizeWarning(const Sizes& sizes,
                                           const Resources& resources) {
  std::optional<uint64_t> most = resources.memory_limit;
  if (!most && (sizes.memory.given || sizes.transport.given))
    most = resources.machine_memory;
  if (!most || PeakBytes(sizes) <= *most) return std::nullopt;
  return absl::StrCat(
      "the server may need ", InMiB(PeakBytes(sizes)), ", but ",
      resources.memory_limit ? "the cgroup's limit is " : "the machine has ",
      *most / kMiB, "MiB, so it could be killed: ", InMiB(CacheBytes(sizes)),
      " for --memory ", common::FormatSize(sizes.memory.bytes), " + ",
      InMiB(TransportBytes(sizes)), " for --transport-memory ",
      common::FormatSize(sizes.transport.bytes), " + ",
      InMiB(FixedBytes(sizes)),
      " for the process, its threads and connections");
}

}  // namespace depcache::service
