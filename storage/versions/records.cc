#include "storage/versions/records.h"

#include <cstddef>
#include <initializer_list>
#include <utility>
#include <vector>

namespace depcache::storage::versions {
namespace {

constexpr size_t kNumberBytes = 8;
constexpr size_t kSoftHeaderBytes = 2 * kNumberBytes;
constexpr size_t kSoftEntryBytes = 3 * kNumberBytes;

void PutNumbers(std::string& out, std::initializer_list<int64_t> numbers) {
  for (const int64_t number : numbers) {
    for (size_t i = 0; i < kNumberBytes; ++i) {
      out += static_cast<char>(static_cast<uint64_t>(number) >> (8 * i));
    }
  }
}

// Requires: `in` holds a whole number.
int64_t TakeNumber(std::string_view& in) {
  uint64_t number = 0;
  for (size_t i = 0; i < kNumberBytes; ++i) {
    number |= uint64_t{static_cast<unsigned char>(in[i])} << (8 * i);
  }
  in.remove_prefix(kNumberBytes);
  return static_cast<int64_t>(number);
}

bool FitsVersion(int64_t number) {
  return number >= 0 && number <= kMaxVersion;
}

}  // namespace

std::string RecordKey(Scope scope, std::string_view name) {
  if (scope == Scope::kEverything) return std::string(kFlushKey);
  return std::string(1, scope == Scope::kTag ? 't' : 'n').append(name);
}

bool IsKeyOfName(std::string_view key) {
  return key.starts_with('t') || key.starts_with('n');
}

std::pair<Scope, std::string_view> NameOfKey(std::string_view key) {
  return {key.starts_with('t') ? Scope::kTag : Scope::kNamespace,
          key.substr(1)};
}

std::string EncodeState(const State& state) {
  std::string out;
  PutNumbers(out, {state.commit, state.run, state.last_version, state.reserved,
                   state.source, state.revision});
  return out;
}

std::optional<State> DecodeState(std::string_view bytes) {
  if (bytes.size() != 6 * kNumberBytes) return std::nullopt;
  State state;
  for (int64_t* field : {&state.commit, &state.run, &state.last_version,
                         &state.reserved, &state.source, &state.revision}) {
    *field = TakeNumber(bytes);
    if (!FitsVersion(*field)) return std::nullopt;
  }
  return state;
}

std::string EncodeTally(int64_t commits) {
  std::string out;
  PutNumbers(out, {commits});
  return out;
}

std::string EncodeRecord(const History& history, int64_t run) {
  std::string out;
  PutNumbers(out, {history.hard()});
  if (!history.soft().empty()) PutNumbers(out, {run});
  for (const auto& [version, fate] : history.soft()) {
    PutNumbers(out, {version, fate.stale_since.time_since_epoch().count(),
                     fate.dead_at.time_since_epoch().count()});
  }
  return out;
}

std::optional<History> DecodeRecord(std::string_view bytes, int64_t run) {
  const bool has_soft =
      bytes.size() > kSoftHeaderBytes &&
      (bytes.size() - kSoftHeaderBytes) % kSoftEntryBytes == 0;
  if (!has_soft && bytes.size() != kNumberBytes) return std::nullopt;
  const Version hard = TakeNumber(bytes);
  const bool of_another_run = has_soft && TakeNumber(bytes) != run;
  std::vector<History::Soft> soft;
  while (!bytes.empty()) {
    History::Soft& entry = soft.emplace_back();
    entry.version = TakeNumber(bytes);
    entry.fate.stale_since = Instant(Duration(TakeNumber(bytes)));
    entry.fate.dead_at = Instant(Duration(TakeNumber(bytes)));
  }
  History history(hard, std::move(soft));
  if (!FitsVersion(history.latest())) return std::nullopt;
  if (of_another_run) history.Harden();
  return history;
}

std::string EncodeWatermark(int64_t commit) {
  std::string out;
  PutNumbers(out, {commit, ~commit});
  return out;
}

std::optional<int64_t> DecodeWatermark(std::string_view bytes) {
  if (bytes.size() != 2 * kNumberBytes) return std::nullopt;
  const int64_t commit = TakeNumber(bytes);
  if (TakeNumber(bytes) != ~commit) return std::nullopt;
  return commit;
}

}  // namespace depcache::storage::versions
