#include "service/cluster/etcd/control.h"

#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "stored.pb.h"

namespace depcache::service::cluster {
namespace {

bool ReadPositive(const std::string& text, int64_t& number) {
  return absl::SimpleAtoi(text, &number) && number > 0 &&
         number <= storage::kMaxVersion;
}

std::optional<Base> ParseBase(const etcd::KeyValue& stored) {
  const std::vector<std::string> words = absl::StrSplit(stored.value(), ' ');
  Base base{.floor = stored.mod_revision()};
  const bool valid =
      (words.size() == 3 ||
       (words.size() == 4 && ReadPositive(words[3], base.floor))) &&
      absl::SimpleAtoi(words[0], &base.format) && base.format >= 1 &&
      base.format <= Keyspace::kFormat &&
      ReadPositive(words[1], base.cluster) &&
      ReadPositive(words[2], base.offset);
  return valid ? std::optional(base) : std::nullopt;
}

// The number after `prefix`, or zero if `key` has another form.
int64_t IdUnder(const std::string& prefix, const std::string& key) {
  int64_t id = 0;
  return key.starts_with(prefix) &&
                 absl::SimpleAtoi(key.substr(prefix.size()), &id)
             ? id
             : 0;
}

}  // namespace

std::string Base::Encode() const {
  return absl::StrCat(format, " ", cluster, " ", offset,
                      floor == 0 ? "" : absl::StrCat(" ", floor));
}

absl::StatusOr<Control> Control::Read(EtcdClient& etcd, const Keyspace& keys) {
  const absl::StatusOr<etcd::RangeResponse> range =
      etcd.Range(AllUnder(keys.control(), 0));
  DEPCACHE_RETURN_IF_ERROR(range.status());
  Control control;
  control.revision = range->header().revision();
  for (const etcd::KeyValue& each : range->kvs())
    DEPCACHE_RETURN_IF_ERROR(control.Update(keys, each));
  return control;
}

absl::Status Control::Update(const Keyspace& keys,
                             const etcd::KeyValue& changed, bool deleted) {
  const std::string& key = changed.key();
  const int64_t at = changed.mod_revision();
  bool valid = true;
  if (const int64_t holder = IdUnder(keys.members(), key); holder != 0) {
    leases.erase(holder);
    if (!deleted) leases[holder] = {holder, changed.value(), at};
  } else if (const int64_t id = IdUnder(keys.seats(), key); id != 0) {
    stored::v1::Seat seat;
    valid = seat.ParseFromString(changed.value());
    seats.erase(id);
    if (!deleted) {
      seats[id] = {{id, seat.address(), at, seat.features()},
                   std::chrono::milliseconds(seat.serves_for_millis())};
    }
  } else if (key == keys.base()) {
    const std::optional<Base> parsed = ParseBase(changed);
    valid = parsed.has_value();
    if (valid) base = parsed;
  } else if (key == keys.flush()) {
    flushed = at;
  } else if (key == keys.count()) {
    count = changed.version();
    counted = at;
  } else if (key == keys.trimmed()) {
    valid = ReadPositive(changed.value(), trimmed);
  } else if (key == keys.items()) {
    valid = ReadPositive(changed.value(), items);
  }
  if (valid) return absl::OkStatus();
  return absl::DataLossError(absl::StrCat(
      storage::Quote(key),
      " in etcd is damaged, or is of a newer format than this server reads"));
}

std::vector<Member> Control::Members() const {
  std::vector<Member> members;
  for (const auto& [id, member] : leases) {
    if (!seats.contains(id)) members.push_back(member);
  }
  for (const auto& [id, seat] : seats) members.push_back(seat.member);
  return members;
}

absl::StatusOr<int64_t> CommitNumbered(EtcdClient& etcd, const Keyspace& keys,
                                       etcd::TxnRequest txn) {
  AddPut(txn, keys.count(), "");
  const absl::StatusOr<etcd::TxnResponse> response = etcd.Txn(txn);
  DEPCACHE_RETURN_IF_ERROR(response.status());
  if (!response->succeeded())
    return absl::AbortedError("another server changed the cluster meanwhile");
  return response->header().revision();
}

}  // namespace depcache::service::cluster
