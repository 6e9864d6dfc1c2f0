#include "storage/memory/items/obituaries.h"

#include <algorithm>

namespace depcache::storage {

void Obituaries::Add(const Hashed& key, const Death& death, Instant time) {
  records_.push_front(
      {key.hash, time, death.cause, std::string(death.culprit)});
  bytes_ += records_.front().bytes();
  while (bytes_ > kMaxBytes) {
    bytes_ -= records_.back().bytes();
    records_.pop_back();
  }
}

std::optional<Reason> Obituaries::Find(const Hashed& key, Instant now) const {
  for (const Record& record : records_) {
    if (record.hash != key.hash) continue;
    return Reason{record.cause, record.culprit,
                  std::max(now - record.time, Duration::zero())};
  }
  return std::nullopt;
}

}  // namespace depcache::storage
