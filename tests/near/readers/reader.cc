// A near reader with the C++ client. reader.py says what one does.

#include <fcntl.h>
#include <unistd.h>

#include <chrono>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <iterator>
#include <set>
#include <thread>

#include "absl/strings/str_cat.h"
#include "depcache/client.h"

namespace depcache {
namespace {

using std::chrono::milliseconds;

int64_t Now() {
  return Duration(std::chrono::steady_clock::now().time_since_epoch()).count();
}

class Reader {
 public:
  Reader(Client& client, std::vector<std::string> keys, int log)
      : client_(client), keys_(std::move(keys)), log_(log) {}

  void Run(const std::stop_token& stop) {
    for (int round = 0; !stop.stop_requested(); ++round) {
      max_staleness_ = milliseconds(round % 4 == 0 ? 1000 : 0);
      std::vector<std::string> missed;
      for (const std::string& key : keys_) {
        if (found_.contains(key)) {
          Read({key});
        } else {
          missed.push_back(key);
        }
      }
      if (!missed.empty()) Read(missed);
      if (write(log_, lines_.data(), lines_.size()) < 0) std::abort();
      lines_.clear();
      std::this_thread::sleep_for(milliseconds(10));
    }
  }

 private:
  std::vector<GetResult> Ask(const std::vector<std::string>& keys) {
    if (keys.size() > 1) {
      return client_.BatchGet(keys, {.max_staleness = max_staleness_})
          .value_or(std::vector<GetResult>());
    }
    const auto item = client_.Get(keys[0], {.max_staleness = max_staleness_});
    if (!item.ok()) return {};
    return {*item};
  }

  void Read(const std::vector<std::string>& keys) {
    const int64_t hits = client_.GetNearCounters().hits;
    const int64_t start = Now();
    const std::vector<GetResult> items = Ask(keys);
    const int64_t end = Now();
    const char* hit = client_.GetNearCounters().hits > hits ? "near" : "hit";
    for (const std::string& key : keys) found_.erase(key);
    for (size_t i = 0; i < items.size(); ++i) {
      const GetResult& item = items[i];
      const char* answer = item.stale ? "stale" : hit;
      if (item.found) found_.insert(keys[i]);
      absl::StrAppend(&lines_, start, " ", end, " ", max_staleness_.count(),
                      " ", item.found ? answer : "miss", " ", item.version, " ",
                      keys[i], " ", item.value.substr(0, item.value.find(':')),
                      "\n");
    }
  }

  Client& client_;
  const std::vector<std::string> keys_;
  const int log_;
  Duration max_staleness_{};
  std::set<std::string> found_;
  std::string lines_;
};

int Main(const char* address, const char* keys_file, const char* log_file) {
  ClientOptions options{.address = address, .timeout = milliseconds(500)};
  options.near_bytes = 1 << 20;
  const auto client = Client::Create(options);
  const int log = open(log_file, O_WRONLY | O_APPEND | O_CLOEXEC);
  if (!client.ok() || log < 0) return 1;
  std::ifstream file(keys_file);
  const std::vector<std::string> keys(std::istream_iterator<std::string>(file),
                                      {});
  const auto run = [&](const std::stop_token& stop) {
    Reader(**client, keys, log).Run(stop);
  };
  const std::jthread first(run), second(run);
  std::cin.get();
  return 0;
}

}  // namespace
}  // namespace depcache

int main(int argc, char** argv) {
  return argc == 4 ? depcache::Main(argv[1], argv[2], argv[3]) : 2;
}
