#include "service/cluster/invalidation/base.h"

#include <algorithm>
#include <utility>

#include "common/status_macros.h"

namespace depcache::service::cluster {
namespace {

absl::Status WriteBase(LocalMember& local, const Control& control,
                       const Base& base) {
  const Keyspace& keys = local.keys;
  etcd::TxnRequest txn;
  RequireNoPutSince(txn, control.revision, keys.base());
  RequireNoPutSince(txn, control.revision, keys.members(),
                    Keyspace::EndOf(keys.members()));
  AddPut(txn, keys.base(), base.Encode());
  return local.Commit(std::move(txn)).status();
}

}  // namespace

bool IsInCluster(const storage::Position& position, const Control& control) {
  return control.base && position.source == control.base->cluster &&
         position.newest <= control.base->offset + control.revision;
}

absl::Status SecureBase(LocalMember& local, const storage::Position& position,
                        Control& control) {
  if (IsInCluster(position, control) ||
      (control.base &&
       position.newest <= control.base->offset + control.base->floor)) {
    return absl::OkStatus();
  }
  Base base =
      control.base.value_or(Base{.cluster = RandomId(),
                                 .offset = std::clamp<storage::Version>(
                                     local.cache.options().clock->WallMicros(),
                                     1, storage::kMaxVersion / 2)});
  base.offset = std::max(base.offset, position.newest);
  base.floor = 0;
  DEPCACHE_RETURN_IF_ERROR(WriteBase(local, control, base));
  absl::StatusOr<Control> changed = local.ReadControl();
  DEPCACHE_RETURN_IF_ERROR(changed.status());
  if (!changed->base) return absl::AbortedError("the cluster's keys are gone");
  control = *std::move(changed);
  return absl::OkStatus();
}

absl::Status RaiseFloor(LocalMember& local, const Control& control) {
  Base base = *control.base;
  base.floor = 0;
  return WriteBase(local, control, base);
}

absl::Status SwitchToFormat2(LocalMember& local, const Control& control) {
  Base base = *control.base;
  base.format = 2;
  return WriteBase(local, control, base);
}

}  // namespace depcache::service::cluster
