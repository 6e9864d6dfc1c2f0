#include "storage/holds/holder.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "storage/limits.h"

namespace depcache::storage {
namespace {

// A longer list of keys is sent as "all".
constexpr size_t kMaxRecallBytes = size_t{256} << 10;

}  // namespace

absl::Status Holder::Check(const FromHolder& message) const {
  if (last_ping_ == 0 && message.ping == 0 && !message.leave)
    return absl::InvalidArgumentError("the first message must be a ping");
  if (message.ping != 0 && message.ping <= last_ping_) {
    return absl::InvalidArgumentError(
        absl::StrCat("ping is ", message.ping,
                     "; it must be greater than the last, ", last_ping_));
  }
  if (message.recalled > last_sent_) {
    return absl::InvalidArgumentError(
        absl::StrCat("recalled is ", message.recalled,
                     ", but the last recall was ", last_sent_));
  }
  return CheckCount("release", message.release.size(), kMaxPerRequest);
}

void Holder::NotePing(uint64_t ping, Instant now, Duration time) {
  unsent_.pong = last_ping_ = ping;
  unsent_.time = time;
  offered_end_ = now + time;
}

uint64_t Holder::AddToRecall(uint64_t hold, std::string_view key,
                             Version before) {
  if (unsent_.recall == 0) {
    out_.push_back({ends_, before});
    unsent_.recall = last_recall();
    Wake();
  }
  out_.back().holds.push_back(hold);
  for (auto each = out_.rbegin(); each != out_.rend() && each->before > before;
       ++each)
    each->before = before;
  std::vector<std::string>& keys = unsent_.keys;
  if (unsent_.all || (!keys.empty() && keys.back() == key))
    return unsent_.recall;
  unsent_key_bytes_ += sizeof(std::string) + key.size();
  unsent_.all = unsent_key_bytes_ > kMaxRecallBytes;
  if (unsent_.all) {
    keys = std::vector<std::string>();
  } else {
    keys.emplace_back(key);
  }
  return unsent_.recall;
}

std::optional<ToHolder> Holder::TakeMessage() {
  if (unsent_.recall == 0 && unsent_.pong == 0) return std::nullopt;
  if (unsent_.pong != 0) {
    ends_ = greeted_ ? std::max(ends_, offered_end_) : offered_end_;
    if (!std::exchange(greeted_, true)) unsent_.holder = id_;
  }
  last_sent_ = last_recall();
  unsent_key_bytes_ = 0;
  return std::exchange(unsent_, {});
}

Holder::Recall Holder::TakeOldestRecall() {
  Recall oldest = std::move(out_.front());
  out_.pop_front();
  ++last_done_;
  return oldest;
}

}  // namespace depcache::storage
