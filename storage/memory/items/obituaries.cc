#include "storage/memory/items/obituaries.h"

#include <algorithm>
#include <string>
#include <string_view>

namespace depcache::storage {

void Obituaries::Add(const Hashed& key, const Death& death, Instant time) {
  const std::string_view culprit = death.culprit;
  records_.push_back(
      {key.hash, time, death.cause, static_cast<uint32_t>(culprit.size())});
  culprits_.insert(culprits_.end(), culprit.begin(), culprit.end());
  while (records_.size() * sizeof(Record) + culprits_.size() > kMaxBytes) {
    culprits_.erase(culprits_.begin(),
                    culprits_.begin() + records_.front().culprit_bytes);
    records_.pop_front();
  }
}

std::optional<Reason> Obituaries::Find(const Hashed& key, Instant now) const {
  auto end = culprits_.end();
  for (auto record = records_.rbegin(); record != records_.rend(); ++record) {
    const auto begin = end - record->culprit_bytes;
    if (record->hash == key.hash) {
      return Reason{record->cause, std::string(begin, end),
                    std::max(now - record->time, Duration::zero())};
    }
    end = begin;
  }
  return std::nullopt;
}

}  // namespace depcache::storage
