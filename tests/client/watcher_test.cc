// What is peculiar to this client's Watcher. tests/clients has the rest.

#include <csignal>
#include <memory>
#include <string>
#include <thread>

#include "tests/client/client_fixture.h"

namespace depcache::test {
namespace {

class Watching : public ClientFixture {};

TEST_F(Watching, AWaitThatRunsOutLosesNothing) {
  const auto watcher = client_->Watch().value();
  EXPECT_TRUE(absl::IsDeadlineExceeded(watcher->Next(Duration(0)).status()));
  ASSERT_TRUE(client_->InvalidateTag({"t"}).ok());
  absl::StatusOr<v1::WatchResponse> next;
  ASSERT_TRUE(
      Eventually([&] { return (next = watcher->Next(Duration(0))).ok(); }));
  EXPECT_FALSE(next->missed());
  EXPECT_EQ(next->invalidations(0).name(), "t");
}

TEST_F(Watching, CancelEndsAWaitForAServerThatIsGone) {
  std::unique_ptr<Watcher> watcher;
  std::jthread canceller;
  client_ = NewClient({.on_warning = [&](std::string_view) {
    canceller = std::jthread([&] { watcher->Cancel(); });
  }});
  watcher = client_->Watch().value();
  server_.Stop(SIGKILL);
  EXPECT_TRUE(absl::IsCancelled(watcher->Next().status()));
  EXPECT_TRUE(absl::IsCancelled(watcher->Next().status()));
  EXPECT_TRUE(absl::IsUnavailable(client_->Watch().status()));
}

TEST_F(Watching, ASilentServerIsNoticedAndTheGapReported) {
  const auto thaw = [&](std::string_view) { server_.Signal(SIGCONT); };
  client_ = Client::Create({.address = server_.address(),
                            .timeout = milliseconds(300),
                            .on_warning = thaw})
                .value();
  const auto watcher = client_->Watch({.timeout = seconds(30)}).value();
  server_.Signal(SIGSTOP);
  EXPECT_TRUE(watcher->Next(seconds(60)).value().missed());
}

}  // namespace
}  // namespace depcache::test
