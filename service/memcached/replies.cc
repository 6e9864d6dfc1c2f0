#include "service/memcached/replies.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"

namespace depcache::service::memcached {

uint64_t Replies::AddGap(const Envelope& command) {
  if (!gaps_.empty()) middle_bytes_ += gaps_.back().after.size();
  gaps_.push_back({command});
  return first_gap_ + gaps_.size() - 1;
}

uint64_t Replies::AddGapAt(size_t offset) {
  std::string after = tail().substr(offset);
  tail().resize(offset);
  const uint64_t number = AddGap({});
  tail() = std::move(after);
  return number;
}

void Replies::FillGap(uint64_t number, std::string text) {
  Gap& gap = gaps_[number - first_gap_];
  if (text.size() > kHighWater && !Reserve(text.size()))
    text = ReplyTo(gap.command, NoMemoryForReply());
  middle_bytes_ += text.size();
  gap.text = std::move(text);
  gap.filled = true;
  for (; !gaps_.empty() && gaps_.front().filled; ++first_gap_) {
    const Gap& front = gaps_.front();
    middle_bytes_ -=
        front.text.size() + (gaps_.size() > 1 ? front.after.size() : 0);
    ready_.append(front.text).append(front.after);
    gaps_.pop_front();
  }
}

void Replies::MarkSent(size_t bytes) {
  sent_ += bytes;
  if (sent_ < ready_.size()) return;
  sent_ = 0;
  ready_.clear();
  if (ready_.capacity() > 2 * kHighWater) ready_.shrink_to_fit();
  claim_.Resize(size());
}

std::string ErrorLine(const absl::Status& status) {
  const bool callers_fault =
      absl::IsInvalidArgument(status) || absl::IsFailedPrecondition(status);
  std::string line = absl::StrCat(
      callers_fault ? "CLIENT_ERROR " : "SERVER_ERROR ", status.message());
  // Users' text comes quoted, but a message from the disk may not.
  std::replace_if(
      line.begin(), line.end(), [](char c) { return c == '\r' || c == '\n'; },
      ' ');
  return line;
}

}  // namespace depcache::service::memcached
