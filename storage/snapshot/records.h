#ifndef DEPCACHE_STORAGE_SNAPSHOT_RECORDS_H_
#define DEPCACHE_STORAGE_SNAPSHOT_RECORDS_H_

// The contents of a snapshot. Its first block is a Header, and each later one a
// series of records, each led by its RecordKind.
//
// Items come hottest first, and each comes after the whole of the graph that it
// depends on, given as ghosts and edges. So a loader can stop anywhere: what it
// has is the most recent items, with all that can kill them. An item that came
// earlier as a ghost takes that ghost's place.

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/base/clock.h"
#include "storage/base/names.h"
#include "storage/snapshot/bytes.h"

namespace depcache::storage::snapshot {

struct Header {
  static constexpr uint32_t kFormat = 1;

  // The run of the version store that wrote it, and that run's last counter.
  int64_t run = 0;
  Version counter = 0;
  // When it was written, by both clocks.
  std::string clock_origin;
  Instant saved_at;
  int64_t wall_micros = 0;

  // Of this and of each item's `use`, only the low 16 bits count.
  uint32_t recency_now = 0;
  int64_t items = 0;
};

enum class RecordKind : uint8_t { kItem = 1, kGhost = 2, kEdges = 3 };

// Of kItem and kGhost.
struct ItemRecord {
  std::string_view key;
  std::string_view value;
  std::vector<std::string_view> tags;
  Version version = 0;
  // From Header::saved_at. Zero for no expiry.
  Duration ttl{};
  uint32_t flags = 0;
  uint32_t use = 0;
};

struct EdgesRecord {
  std::string_view key;
  std::vector<std::string_view> dependencies;
};

std::string EncodeHeader(const Header& header);
void AppendRecord(std::string& out, RecordKind kind, const ItemRecord& record);
void AppendRecord(std::string& out, const EdgesRecord& record);

absl::StatusOr<Header> DecodeHeader(std::string_view block);
// These read what follows the kind, and say whether it is within all limits.
bool ReadRecord(ByteReader& in, ItemRecord& record);
bool ReadRecord(ByteReader& in, EdgesRecord& record);

}  // namespace depcache::storage::snapshot

#endif  // DEPCACHE_STORAGE_SNAPSHOT_RECORDS_H_
