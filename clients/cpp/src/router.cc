#include "clients/cpp/src/router.h"

#include <algorithm>
#include <utility>

#include "clients/cpp/src/address.h"
#include "clients/cpp/src/slot.h"
#include "common/status_macros.h"
#include "protos/rpcs.h"

namespace depcache::internal {
namespace {

constexpr Duration kReloadPause = std::chrono::milliseconds(200);
constexpr Duration kLeastLoadTime = std::chrono::seconds(2);

absl::Status LoadSlots(Route& route, const LinkPtr& link, Duration timeout,
                       v1::GetSlotsResponse& table) {
  return route.Send(link, {rpc::GetSlots::kPath, v1::GetSlotsRequest(), table},
                    DeadlineAfter(std::max(timeout, kLeastLoadTime)));
}

bool IsWhole(const v1::GetSlotsResponse& table) {
  const uint32_t members = table.addresses_size();
  return table.owners_size() == int{kSlotCount} &&
         std::ranges::all_of(table.owners(),
                             [&](uint32_t owner) { return owner < members; });
}

}  // namespace

Router::Router(const Dialer& dialer, Route& entry, Duration timeout,
               std::function<void()> on_change)
    : dialer_(dialer),
      entry_(entry),
      timeout_(timeout),
      on_change_(std::move(on_change)),
      worker_([this] { return Reload(); }) {}

void Router::Close() {
  worker_.Stop();
  Adopt({});
}

std::shared_ptr<Route> Router::Find(std::string_view key) {
  if (revision_ == 0) return nullptr;
  const size_t slot = SlotOf(key);
  const Lock lock(mutex_);
  if (owners_.empty() || !owners_[slot] || !owners_[slot]->up()) return nullptr;
  return owners_[slot];
}

void Router::Hint(int64_t revision) {
  // A lower one may come from a cluster that has replaced the old one.
  if (revision != 0 && revision != revision_) ReloadSoon();
}

void Router::ReloadSoon() { worker_.WakeBy(earliest_reload_); }

Deadline Router::Reload() {
  // A wake from during the last load may have asked for an earlier time.
  if (Now() < earliest_reload_.load()) return earliest_reload_;
  const absl::StatusOr<LinkPtr> link =
      entry_.Await(DeadlineAfter(timeout_), /*persistent=*/false);
  v1::GetSlotsResponse table;
  if (link.ok() && LoadSlots(entry_, *link, timeout_, table).ok()) {
    if (!IsWhole(table)) table.Clear();
    Adopt(table);
  }
  earliest_reload_ = DeadlineAfter(kReloadPause);
  return kNever;
}

void Router::Adopt(const v1::GetSlotsResponse& table) {
  Members gone = std::exchange(members_, {});
  std::vector<std::shared_ptr<Route>> listed;
  for (const std::string& address : table.addresses()) {
    members_.insert(gone.extract(address));
    if (!members_.contains(address) && IsHostAndPort(address)) {
      members_[address] = OpenShortcut(address);
    }
    listed.push_back(members_.contains(address) ? members_[address] : nullptr);
  }
  std::vector<std::shared_ptr<Route>> owners;
  for (const uint32_t owner : table.owners()) owners.push_back(listed[owner]);
  {
    const Lock lock(mutex_);
    owners_.swap(owners);
    revision_ = table.revision();
  }
  for (const auto& member : gone) member.second->Close();
  if (!gone.empty()) on_change_();
}

std::shared_ptr<Route> Router::OpenShortcut(const std::string& address) {
  // From here, a private address may lead to some other depcached.
  const auto is_that_member = [this, address](Route& route, const LinkPtr& link,
                                              bool /*troubled*/) {
    v1::GetSlotsResponse table;
    DEPCACHE_RETURN_IF_ERROR(LoadSlots(route, link, timeout_, table));
    return std::ranges::count(table.addresses(), address) > 0
               ? absl::OkStatus()
               : absl::UnavailableError("it is not a member of the cluster");
  };
  const auto on_probed = [this] {
    ReloadSoon();
    on_change_();
  };
  auto route =
      std::make_shared<Route>(dialer_, Route::Options{.addresses = {address},
                                                      .timeout = timeout_,
                                                      .fallback = &entry_,
                                                      .admit = is_that_member,
                                                      .on_probed = on_probed});
  route->Readmit();
  return route;
}

}  // namespace depcache::internal
