#include "service/memcached/reports.h"

#include <sys/resource.h>
#include <unistd.h>

#include <chrono>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "service/base/process.h"
#include "service/memcached/binary.h"
#include "storage/base/text.h"

namespace depcache::service::memcached {
namespace {

// With the longest keys, their lines still fit a connection's own buffer.
constexpr size_t kKeysPerStep = 8;

struct Stat {
  Stat(const char* stat_name, const absl::AlphaNum& stat_value)
      : name(stat_name), value(stat_value.Piece()) {}

  const char* name;
  std::string value;
};

std::string SecondsOf(const timeval& time) {
  return absl::StrFormat("%d.%06d", time.tv_sec, time.tv_usec);
}

std::vector<Stat> GeneralStats(Port& port) {
  using enum Counters::Kind;
  const Counters& count = port.counters();
  const storage::Stats cache = port.cache().GetStats();
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return {
      {"pid", getpid()},
      {"uptime", cache.uptime / std::chrono::seconds(1)},
      {"time", port.cache().options().clock->WallMicros() / 1'000'000},
      {"version", storage::ToAbsl(kProtocolVersion)},
      {"depcache_version", ServerVersion()},
      {"pointer_size", 8 * sizeof(void*)},
      {"rusage_user", SecondsOf(usage.ru_utime)},
      {"rusage_system", SecondsOf(usage.ru_stime)},
      {"max_connections", port.options().max_connections},
      {"curr_connections", port.connections()},
      {"total_connections", count[kTotalConnections]},
      {"rejected_connections", count[kRejectedConnections]},
      {"connection_structures", port.connections()},
      {"cmd_get", count[kGetHits] + count[kGetMisses]},
      {"cmd_set", count[kSets]},
      {"cmd_flush", count[kFlushes]},
      {"cmd_touch", count[kTouchHits] + count[kTouchMisses]},
      {"cmd_meta", count[kDescriptions]},
      {"get_hits", count[kGetHits]},
      {"get_misses", count[kGetMisses]},
      {"delete_misses", count[kDeleteMisses]},
      {"delete_hits", count[kDeleteHits]},
      {"incr_misses", count[kIncrMisses]},
      {"incr_hits", count[kIncrHits]},
      {"decr_misses", count[kDecrMisses]},
      {"decr_hits", count[kDecrHits]},
      {"cas_misses", count[kCasMisses]},
      {"cas_hits", count[kCasHits]},
      {"cas_badval", count[kCasMismatches]},
      {"touch_hits", count[kTouchHits]},
      {"touch_misses", count[kTouchMisses]},
      {"store_too_large", count[kTooLarge]},
      {"store_no_memory", count[kNoMemory]},
      // The port has no authentication, and never stops accepting.
      {"auth_cmds", 0},
      {"auth_errors", 0},
      {"accepting_conns", 1},
      {"listen_disabled_num", 0},
      {"bytes_read", count[kBytesRead]},
      {"bytes_written", count[kBytesWritten]},
      {"limit_maxbytes", cache.memory_limit_bytes},
      {"threads", port.options().threads},
      {"conn_yields", count[kYields]},
      {"bytes", cache.memory_bytes},
      {"curr_items", cache.items},
      {"total_items", cache.sets},
      {"reclaimed", cache.died(storage::Cause::kExpired)},
      {"evictions", cache.died(storage::Cause::kEvicted)},
  };
}

std::vector<Stat> Settings(Port& port) {
  const storage::Options& cache = port.cache().options();
  return {
      {"maxbytes", cache.memory_bytes},
      {"maxconns", port.options().max_connections},
      {"num_threads", port.options().threads},
      {"item_size_max", cache.max_value_bytes},
      {"evictions", "on"},
      {"cas_enabled", "yes"},
      {"binding_protocol", "auto-negotiate"},
      {"wildcards", port.options().wildcards ? "on" : "off"},
  };
}

void AppendUriEncoded(std::string_view text, std::string& out) {
  for (const char c : text) {
    if (absl::ascii_isalnum(c) || c == '-' || c == '.' || c == '_' ||
        c == '~') {
      out += c;
    } else {
      absl::StrAppendFormat(&out, "%%%02X", static_cast<uint8_t>(c));
    }
  }
}

}  // namespace

void AppendStats(Port& port, const Command& command, std::string& out) {
  const bool binary = command.dialect == Dialect::kBinary;
  std::string_view words = command.words;
  const std::string_view group = NextWord(words);
  std::vector<Stat> stats;
  if (group.empty()) {
    stats = GeneralStats(port);
  } else if (group == "settings") {
    stats = Settings(port);
  } else if (group == "reset") {
    port.counters().Reset();
  } else if (group != "items" && group != "slabs" && group != "sizes") {
    // Those three describe slabs, and there are none.
    if (binary) return AppendReply(command, {Outcome::kMissing}, out);
    out.append(kUnknownCommand).append("\r\n");
    return;
  }
  if (binary) {
    for (const Stat& stat : stats)
      AppendBinaryStat(command, stat.name, stat.value, out);
    return AppendBinaryStat(command, "", "", out);
  }
  for (const Stat& stat : stats)
    absl::StrAppend(&out, "STAT ", stat.name, " ", stat.value, "\r\n");
  out += group == "reset" ? "RESET\r\n" : "END\r\n";
}

storage::ScanCursor AppendKeys(Port& port, storage::ScanCursor from,
                               std::string& out) {
  using std::chrono::seconds;
  const std::chrono::microseconds now(
      port.cache().options().clock->WallMicros());
  return port.cache().Scan(
      from, kKeysPerStep, [&](const storage::ItemView& item) {
        out += "key=";
        AppendUriEncoded(item.key, out);
        const int64_t expires =
            item.time_left
                ? std::chrono::ceil<seconds>(
                      now + std::chrono::ceil<std::chrono::microseconds>(
                                *item.time_left))
                      .count()
                : -1;
        absl::StrAppend(&out, " exp=", expires, " la=", now / seconds(1),
                        " cas=", item.version,
                        " fetch=", item.was_read ? "yes" : "no",
                        " cls=1 size=", item.key.size() + item.value.size(),
                        " flags=", item.flags, "\n");
      });
}

}  // namespace depcache::service::memcached
