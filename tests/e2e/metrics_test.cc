#include <arpa/inet.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <map>

#include "absl/strings/str_split.h"
#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

class Metrics : public ServerTest {
 protected:
  void SetUp() override {
    Start({"--metrics-listen", "127.0.0.1:0", "--threads", "2"});
    const std::string marker = "metrics at http://127.0.0.1:";
    const std::string output = server_.output();
    ASSERT_THAT(output, HasSubstr(marker));
    port_ = std::stoi(output.substr(output.find(marker) + marker.size()));
  }

  std::string Page() const {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_port = htons(port_);
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    EXPECT_EQ(
        connect(fd, reinterpret_cast<sockaddr*>(&address), sizeof(address)), 0);
    const std::string request = "GET /metrics HTTP/1.0\r\n\r\n";
    EXPECT_EQ(send(fd, request.data(), request.size(), MSG_NOSIGNAL),
              std::ssize(request));
    std::string page;
    char buffer[4096];
    for (ssize_t size = 0; (size = read(fd, buffer, sizeof(buffer))) > 0;)
      page.append(buffer, size);
    close(fd);
    return page;
  }

  // By name and labels, as the page spells them.
  std::map<std::string, double> Scrape() const {
    std::map<std::string, double> samples;
    const Strings lines = absl::StrSplit(Page(), '\n');
    for (const std::string& line : lines) {
      if (!line.starts_with("depcache_") && !line.starts_with("process_"))
        continue;
      const size_t space = line.rfind(' ');
      samples[line.substr(0, space)] = std::stod(line.substr(space));
    }
    return samples;
  }

  int port_ = 0;
};

TEST_F(Metrics, CountWhatTheCacheDid) {
  Set("a");
  Set("b");
  Live({"a", "a", "b"});
  const std::string token = Get("c").fill_token();
  Call(&Stub::InvalidateTag, "tags: 't'");
  Call(&Stub::Set, "key: 'c' tags: 't' fill_token: '" + token + "'");
  Call(&Stub::Delete, "key: 'b'");

  const auto samples = Scrape();
  EXPECT_EQ(samples.at("depcache_hits_total"), 3);
  EXPECT_EQ(samples.at("depcache_misses_total"), 1);
  EXPECT_EQ(samples.at("depcache_sets_total"), 2);
  EXPECT_EQ(samples.at("depcache_refused_fills_total"), 1);
  EXPECT_EQ(samples.at("depcache_items"), 1);
  EXPECT_EQ(samples.at(R"(depcache_deaths_total{cause="deleted"})"), 1);
  EXPECT_EQ(samples.at(R"(depcache_invalidations_total{kind="tag"})"), 1);
  EXPECT_EQ(samples.at(R"(depcache_memory_bytes{kind="items"})"),
            Stats().memory().items());
  EXPECT_EQ(samples.at("depcache_disk_healthy"), 1);
  EXPECT_EQ(samples.at("depcache_disk_write_errors_total"), 0);
  EXPECT_GE(samples.at("depcache_disk_sync_duration_seconds_count"), 1);
  EXPECT_GT(samples.at("process_cpu_seconds_total"), 0);
  EXPECT_GT(samples.at("process_resident_memory_bytes"), 0);
}

TEST_F(Metrics, GiveTheSizeOfACascade) {
  Set("root");
  for (const char* key : {"a", "b", "c"})
    Set(key, "v", "depends_on { key: 'root' }");
  Call(&Stub::Delete, "key: 'root'");
  ASSERT_TRUE(Eventually(
      [&] { return Scrape().at("depcache_cascade_size_count") == 1; }));
  const auto samples = Scrape();
  EXPECT_EQ(samples.at("depcache_cascade_size_sum"), 3);
  EXPECT_EQ(samples.at(R"(depcache_cascade_size_bucket{le="1"})"), 0);
  EXPECT_EQ(samples.at(R"(depcache_cascade_size_bucket{le="10"})"), 1);
  EXPECT_EQ(samples.at(R"(depcache_cascade_size_bucket{le="+Inf"})"), 1);
}

TEST_F(Metrics, TimeEachCallAndEachPipelineMessage) {
  for (int i = 0; i < 8; ++i) {
    // New connections, which spread over the threads.
    Stub other(Connect(server_.address()));
    PipelineStream stream(other);
    for (const char* text :
         {"operations { invalidate_tag { tags: 't' } }", ""}) {
      stream.Send(text);
      stream.Receive();
    }
    EXPECT_TRUE(stream.Finish().ok());
  }
  Call(&Stub::Flush, "");
  EXPECT_FALSE(Try(&Stub::Get, "").ok());

  const auto samples = Scrape();
  const std::string name = "depcache_rpc_duration_seconds";
  EXPECT_EQ(samples.at(name + R"(_count{method="Pipeline"})"), 16);
  EXPECT_EQ(samples.at(name + R"(_count{method="Flush"})"), 1);
  EXPECT_EQ(samples.at(name + R"(_count{method="Get"})"), 1);
  EXPECT_EQ(samples.at(name + R"(_count{method="Set"})"), 0);
  EXPECT_GT(samples.at(name + R"(_sum{method="Flush"})"), 0);
}

TEST_F(Metrics, NeverNameAKeyOrATag) {
  const size_t series = Scrape().size();
  Set("private:key", "private", "tags: 'private-tag'");
  Call(&Stub::InvalidateTag, "tags: 'private-tag'");
  EXPECT_THAT(Page(), ::testing::Not(HasSubstr("private")));
  EXPECT_EQ(Scrape().size(), series);
}

TEST_F(Metrics, ABusyPortStopsTheStartWithOneLine) {
  const std::string address = "127.0.0.1:" + std::to_string(port_);
  ServerProcess other;
  EXPECT_FALSE(other.Start({.flags = {"--metrics-listen", address}}).ok());
  EXPECT_EQ(other.Stop(), 1);
  EXPECT_THAT(other.output(), HasSubstr("--metrics-listen: cannot listen on " +
                                        address + ": Address already in use"));
  EXPECT_EQ(std::ranges::count(other.output(), '\n'), 1);
  EXPECT_FALSE(std::filesystem::exists(other.data_dir()));
}

}  // namespace
}  // namespace depcache::test
