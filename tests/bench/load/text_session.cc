#include <deque>
#include <utility>

#include "common/status_macros.h"
#include "tests/bench/load/session.h"

namespace depcache::bench::load {
namespace {

class TextSession final : public Session {
 public:
  TextSession(const Codec& codec, OnReply on_reply)
      : codec_(codec), on_reply_(std::move(on_reply)) {}

  absl::Status Send(Request& request) override {
    codec_.Encode(request, output_);
    waiting_.push_back(&request);
    return absl::OkStatus();
  }

  absl::Status Receive(std::string_view bytes) override {
    std::string_view rest = input_.append(bytes);
    while (!rest.empty()) {
      if (waiting_.empty()) return absl::DataLossError("a reply too many");
      Request& request = *waiting_.front();
      answers_.clear();
      const auto size = codec_.Decode(request, rest, answers_);
      if (!size.ok()) return size.status();
      if (*size == 0) break;
      rest.remove_prefix(*size);
      waiting_.pop_front();
      DEPCACHE_RETURN_IF_ERROR(on_reply_(request, answers_));
    }
    input_.erase(0, input_.size() - rest.size());
    return absl::OkStatus();
  }

  absl::Status TakeOutput(std::string& out) override {
    out.append(output_);
    output_.clear();
    return absl::OkStatus();
  }

 private:
  const Codec& codec_;
  OnReply on_reply_;
  std::deque<Request*> waiting_;
  std::vector<Answer> answers_;
  std::string input_;
  std::string output_;
};

}  // namespace

std::unique_ptr<Session> NewTextSession(const Codec& codec, OnReply on_reply) {
  return std::make_unique<TextSession>(codec, std::move(on_reply));
}

}  // namespace depcache::bench::load
