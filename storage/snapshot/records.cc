#include "storage/snapshot/records.h"

#include "absl/strings/str_cat.h"
#include "storage/limits.h"

namespace depcache::storage::snapshot {
namespace {

constexpr std::string_view kMagic = "depcache snapshot";

void AppendNames(std::string& out, const std::vector<std::string_view>& names) {
  AppendFixed(out, static_cast<uint16_t>(names.size()));
  for (const std::string_view name : names) AppendText<uint16_t>(out, name);
}

bool ReadName(ByteReader& in, std::string_view& name) {
  name = in.Text<uint16_t>();
  return CheckName("name", name).ok();
}

bool ReadNames(ByteReader& in, size_t limit,
               std::vector<std::string_view>& names) {
  const size_t count = in.Fixed<uint16_t>();
  if (count > limit) return false;
  names.resize(count);
  for (std::string_view& name : names) {
    if (!ReadName(in, name)) return false;
  }
  return in.ok();
}

}  // namespace

std::string EncodeHeader(const Header& header) {
  std::string out;
  AppendText<uint8_t>(out, kMagic);
  AppendFixed(out, Header::kFormat);
  AppendFixed(out, header.run);
  AppendFixed(out, header.counter);
  AppendText<uint16_t>(out, header.clock_origin);
  AppendFixed(out, header.saved_at.time_since_epoch().count());
  AppendFixed(out, header.wall_micros);
  AppendFixed(out, header.recency_now);
  AppendFixed(out, header.items);
  return out;
}

absl::StatusOr<Header> DecodeHeader(std::string_view block) {
  ByteReader in(block);
  if (in.Text<uint8_t>() != kMagic) {
    return absl::DataLossError("it is not a snapshot");
  }
  if (const auto format = in.Fixed<uint32_t>(); format != Header::kFormat) {
    return absl::FailedPreconditionError(absl::StrCat(
        "it has format ", format, ", and this server reads ", Header::kFormat));
  }
  Header header;
  header.run = in.Fixed<int64_t>();
  header.counter = in.Fixed<Version>();
  header.clock_origin = in.Text<uint16_t>();
  header.saved_at = Instant(Duration(in.Fixed<int64_t>()));
  header.wall_micros = in.Fixed<int64_t>();
  header.recency_now = in.Fixed<uint32_t>();
  header.items = in.Fixed<int64_t>();
  if (!in.ok() || header.saved_at < Instant()) {
    return absl::DataLossError("its header is malformed");
  }
  return header;
}

void AppendRecord(std::string& out, RecordKind kind, const ItemRecord& record) {
  AppendFixed(out, static_cast<uint8_t>(kind));
  AppendFixed(out, record.version);
  AppendFixed(out, record.ttl.count());
  AppendFixed(out, record.flags);
  AppendFixed(out, record.use);
  AppendText<uint16_t>(out, record.key);
  AppendText<uint32_t>(out, record.value);
  AppendNames(out, record.tags);
}

bool ReadRecord(ByteReader& in, ItemRecord& record) {
  record.version = in.Fixed<Version>();
  record.ttl = Duration(in.Fixed<int64_t>());
  record.flags = in.Fixed<uint32_t>();
  record.use = in.Fixed<uint32_t>();
  if (!ReadName(in, record.key)) return false;
  record.value = in.Text<uint32_t>();
  return ReadNames(in, kMaxTagsPerItem, record.tags) && record.version > 0 &&
         record.ttl >= Duration::zero() &&
         record.value.size() <= kValueBytesCeiling;
}

void AppendRecord(std::string& out, const EdgesRecord& record) {
  AppendFixed(out, static_cast<uint8_t>(RecordKind::kEdges));
  AppendText<uint16_t>(out, record.key);
  AppendNames(out, record.dependencies);
}

bool ReadRecord(ByteReader& in, EdgesRecord& record) {
  return ReadName(in, record.key) &&
         ReadNames(in, kMaxDependenciesPerItem, record.dependencies);
}

}  // namespace depcache::storage::snapshot
