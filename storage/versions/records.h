#ifndef DEPCACHE_STORAGE_VERSIONS_RECORDS_H_
#define DEPCACHE_STORAGE_VERSIONS_RECORDS_H_

// The keys and values of format 1. Numbers are 8 bytes, little-endian.
//
//   "s"           State
//   "c"           the tally: each commit merges in a 1, so it falls short of
//                 State::commit if any commit is lost, even an old one
//   "f"           the record of Flush
//   "t" + name    the record of a tag
//   "n" + name    the record of a namespace
//
// A record is its hard version. If it has soft invalidations, the run that
// wrote it follows, and then the version, start and end of each. The record of
// a name may be dropped once that of Flush is as new.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "storage/base/history.h"
#include "storage/base/names.h"

namespace depcache::storage::versions {

// Written with every commit.
struct State {
  // How many commits there have been.
  int64_t commit = 0;
  // How many times the directory has been opened.
  int64_t run = 0;
  // The newest version of any tag or namespace.
  Version last_version = 0;
  // No item has had a version above this one.
  Version reserved = 0;
  // As in Position.
  int64_t source = 0;
  int64_t revision = 0;
};

inline constexpr std::string_view kStateKey = "s";
inline constexpr std::string_view kTallyKey = "c";
inline constexpr std::string_view kFlushKey = "f";

std::string RecordKey(Scope scope, std::string_view name);
// Whether `key` is that of a tag or a namespace.
bool IsKeyOfName(std::string_view key);
// Requires: IsKeyOfName.
std::pair<Scope, std::string_view> NameOfKey(std::string_view key);

// The decoders return nothing for malformed bytes.

std::string EncodeState(const State& state);
std::optional<State> DecodeState(std::string_view bytes);

// The encoding of RocksDB's "uint64add" merge operator.
std::string EncodeTally(int64_t commits);

std::string EncodeRecord(const History& history, int64_t run);
// Hardens a record of another run, whose instants mean nothing in this one.
std::optional<History> DecodeRecord(std::string_view bytes, int64_t run);

// A commit number and its complement, so that a torn write shows.
std::string EncodeWatermark(int64_t commit);
std::optional<int64_t> DecodeWatermark(std::string_view bytes);

}  // namespace depcache::storage::versions

#endif  // DEPCACHE_STORAGE_VERSIONS_RECORDS_H_
