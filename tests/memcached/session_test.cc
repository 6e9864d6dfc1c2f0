#include "service/memcached/session.h"

#include <algorithm>
#include <future>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::service::memcached {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)
using ::testing::AllOf;
using ::testing::AnyOf;
using ::testing::EndsWith;
using ::testing::HasSubstr;
using ::testing::MatchesRegex;
using ::testing::StartsWith;

constexpr char kGet = 0;
constexpr char kSet = 1;

// A binary request whose body is under 256 bytes.
std::string Packet(char opcode, const std::string& key,
                   const std::string& value = "") {
  const size_t extras = opcode == kSet ? 8 : 0;
  std::string head(24 + extras, '\0');
  head[0] = '\x80';
  head[1] = opcode;
  head[3] = static_cast<char>(key.size());
  head[4] = static_cast<char>(extras);
  head[11] = static_cast<char>(extras + key.size() + value.size());
  return head + key + value;
}

class SessionTest : public storage::CacheFixture {
 protected:
  Port& port() { return port_ ? *port_ : port_.emplace(cache(), 10); }

  // The replies of a new session to `request`, which arrives `step` bytes at a
  // time.
  std::string Say(std::string_view request, size_t step = SIZE_MAX) {
    std::vector<std::pair<uint64_t, std::future<std::string>>> late;
    Session session(port(), [&](uint64_t gap) {
      auto promise = std::make_shared<std::promise<std::string>>();
      late.emplace_back(gap, promise->get_future());
      return
          [promise](std::string text) { promise->set_value(std::move(text)); };
    });
    std::string buffer;
    std::string said;
    while (true) {
      std::string_view input = buffer;
      const Session::State state = session.Run(input);
      buffer = std::string(input);
      // The disk's answers come in any order.
      for (; !late.empty(); late.pop_back()) {
        session.replies().FillGap(late.back().first, late.back().second.get());
      }
      largest_send_ =
          std::max(largest_send_, session.replies().sendable().size());
      said += session.replies().sendable();
      session.replies().MarkSent(session.replies().sendable().size());
      if (state == Session::State::kFinished) return said + "<closed>";
      if (state == Session::State::kHasWork) continue;
      if (request.empty()) return said;
      const std::string_view piece =
          request.substr(0, std::min(step, session.wanted() - buffer.size()));
      if (piece.empty()) return said + "<no room to read>";
      buffer += piece;
      request.remove_prefix(piece.size());
    }
  }

  std::optional<Port> port_;
  size_t largest_send_ = 0;
};

TEST_F(SessionTest, CommandsMaySplitAnywhere) {
  const std::string request =
      "flush_all\r\nset k 5 0 4\r\na\r\nb\r\ninvalidate_tag t\r\nappend k 0 0 "
      "1 noreply\r\nc\r\n"
      "get k missing k\ninvalidate_tag u noreply\r\ndelete k\r\n";
  for (size_t step = 1; step <= request.size(); ++step) {
    ASSERT_EQ(Say(request, step),
              "OK\r\nSTORED\r\nOK\r\nVALUE k 5 5\r\na\r\nbc\r\nVALUE k 5 "
              "5\r\na\r\nbc\r\nEND\r\nDELETED\r\n")
        << step;
  }
}

TEST_F(SessionTest, AnExptimeIsSecondsATimestampOrThePast) {
  const std::string in_a_minute =
      std::to_string(clock_.WallMicros() / 1'000'000 + 60);
  Say("set month 0 2592000 0\r\n\r\nset 1970 0 2592001 0\r\n\r\nset negative 0 "
      "-1 0\r\n\r\nset stamp 0 " +
      in_a_minute + " 0\r\n\r\n");
  EXPECT_EQ(Say("get 1970 negative stamp\r\n"),
            "VALUE stamp 0 0\r\n\r\nEND\r\n");
  clock_.Advance(60s);
  EXPECT_EQ(Say("gat -1 stamp month\r\nget month\r\n"),
            "VALUE month 0 0\r\n\r\nEND\r\nEND\r\n");
}

TEST_F(SessionTest, ADelayedFlushTakesWhatIsStoredUntilItIsDue) {
  EXPECT_EQ(Say("flush_all 10\r\nset k 0 0 0\r\n\r\n"), "OK\r\nSTORED\r\n");
  clock_.Advance(9s);
  EXPECT_THAT(Say("get k\r\n"), StartsWith("VALUE"));
  clock_.Advance(1s);
  EXPECT_EQ(Say("get k\r\nset k 0 0 0\r\n\r\n"), "END\r\nSTORED\r\n");
  EXPECT_THAT(Say("get k\r\n"), StartsWith("VALUE"));
}

TEST_F(SessionTest, AnOversizedSetIsSwallowedAndLeavesNoOldValue) {
  options_.max_value_bytes = 10;
  Put("k");
  Put("page", {"k"});
  EXPECT_EQ(
      Say("add k 0 0 11\r\nflush_all\r\n\r\nappend k 0 0 10\r\n0123456789\r\n",
          3),
      "SERVER_ERROR object too large for cache\r\nNOT_STORED\r\n");
  EXPECT_TRUE(Live("page"));
  EXPECT_EQ(Say("set k 0 0 11\r\nflush_all\r\n\r\nget k page\r\n", 3),
            "SERVER_ERROR object too large for cache\r\nEND\r\n");
  EXPECT_EQ(stats().flushes, 0);
}

TEST_F(SessionTest, TheValueOfABadKeyIsNotRunAsACommand) {
  EXPECT_EQ(Say("set " + std::string(251, 'k') + " 0 0 9\r\nflush_all\r\n"),
            "CLIENT_ERROR bad command line format\r\n");
  EXPECT_EQ(stats().flushes, 0);
}

TEST_F(SessionTest, ALongKeyIsFoundAnywhereInARetrieval) {
  for (std::string others; others.size() < 600; others += "k ") {
    const std::string start = "get " + others + std::string(250, 'k');
    ASSERT_EQ(
        Say(absl::StrCat(start, " k\r\n", start, "k k\r\n", start, "k\r\n")),
        "END\r\nCLIENT_ERROR bad command line format\r\n"
        "CLIENT_ERROR bad command line format\r\n");
  }
}

TEST_F(SessionTest, CountersUseAllSixtyFourBits) {
  EXPECT_EQ(Say("set n 0 0 20\r\n18446744073709551615\r\ndecr n 1\r\nincr n "
                "3\r\ndecr n 2\r\n"),
            "STORED\r\n18446744073709551614\r\n1\r\n0\r\n");
}

TEST_F(SessionTest, EveryChangeCascades) {
  for (const char* change :
       {"set k 0 0 1\r\n2\r\n", "replace k 0 0 1\r\n2\r\n",
        "append k 0 0 1\r\n2\r\n", "prepend k 0 0 1\r\n2\r\n", "incr k 1\r\n",
        "decr k 1\r\n", "delete k\r\n", "touch k -1\r\n", "ms k 1\r\n2\r\n",
        "ma k\r\n", "md k\r\n", "md k I\r\n", "md k x\r\n", "mg k T-1\r\n",
        "add_tag k t\r\ninvalidate_tag t\r\n", "invalidate_namespace k\r\n"}) {
    ASSERT_EQ(Say("set k 0 0 1\r\n1\r\nset d 0 0 0\r\n\r\ndependency d k\r\n"),
              "STORED\r\nSTORED\r\nOK\r\n");
    Say(change);
    EXPECT_FALSE(Live("d")) << change;
  }
}

TEST_F(SessionTest, TheExtensionsSayWhyTheyRefuse) {
  Put("a");
  Put("b", {"a"});
  EXPECT_EQ(Say("dependency a missing\r\nadd_tag missing t\r\ndependency a "
                "a\r\ndependency a b\r\n"
                "dependency a b noreply\r\nadd_tag a\r\n"),
            "NOT_FOUND\r\nNOT_FOUND\r\nCLIENT_ERROR key \"a\" cannot depend on "
            "itself\r\n"
            "CLIENT_ERROR the dependency would close a cycle: \"a\" -> \"b\" "
            "-> \"a\"\r\nERROR\r\n");
}

TEST_F(SessionTest, AWildcardListsADimensionUnlessAKeyHasItsName) {
  for (const char* key : {"r.a", "r.bb", "s.a"}) Put(key);
  EXPECT_EQ(Say("get r.*\r\n"), "VALUE r.* 0 11\r\n1 a\r\n2 bb\r\n\r\nEND\r\n");
  EXPECT_EQ(Say("get none.* *.a r.a.* s.a\r\n"),
            "VALUE none.* 0 0\r\n\r\nVALUE *.a 0 10\r\n1 r\r\n1 s\r\n\r\nVALUE "
            "s.a 0 3\r\ns.a\r\nEND\r\n");
  Put("r.*");
  EXPECT_EQ(Say("get r.*\r\n"), "VALUE r.* 0 3\r\nr.*\r\nEND\r\n");
}

TEST_F(SessionTest, AWildcardSpansPages) {
  for (int i = 1000; i < 4000; ++i) Put(Key("r.", i));
  EXPECT_THAT(Say("get r.*\r\n"),
              StartsWith("VALUE r.* 0 24000\r\n4 1000\r\n"));
}

TEST_F(SessionTest, AHugeReplyIsMadeAPieceAtATime) {
  Set({.key = "k", .value = std::string(1000, 'v')});
  std::string request = "get";
  for (int i = 0; i < 20'000; ++i) request += " k";
  EXPECT_EQ(Say(request + "\r\n").size(), 20'000 * 1018 + 5);
  EXPECT_LT(largest_send_, 64 << 10);
}

TEST_F(SessionTest, AnEndlessLineEndsTheConnection) {
  EXPECT_EQ(Say(std::string(3000, 'x')),
            "CLIENT_ERROR line too long\r\n<closed>");
  EXPECT_EQ(Say("get " + std::string(5 << 20, 'x')),
            "CLIENT_ERROR line too long\r\n<closed>");
}

TEST_F(SessionTest, LargeValuesAreRefusedWhileOthersHoldAllTheBuffers) {
  const std::string set =
      "set k 0 0 100000\r\n" + std::string(100'000, 'v') + "\r\n";
  ASSERT_EQ(Say(set), "STORED\r\n");
  BufferPool::Claim others(port().buffers(), 0);
  ASSERT_TRUE(others.Resize(BufferPool().limit()));
  EXPECT_EQ(Say("get k\r\n" + set + "get k\r\n"),
            "SERVER_ERROR out of memory writing get response\r\n"
            "SERVER_ERROR out of memory storing object\r\nEND\r\n");
}

TEST_F(SessionTest, WithoutWildcardsOnlyQueryDimensionLists) {
  port_.emplace(cache(), PortOptions{.wildcards = false},
                std::make_shared<BufferPool>(), nullptr);
  Put("r.a");
  EXPECT_EQ(Say("get r.* *.a\r\ngets r.*\r\n"), "END\r\nEND\r\n");
  Put("r.*");
  EXPECT_EQ(Say("query_dimension r.*\r\nquery_dimension r\r\n"),
            "VALUE r.* 0 10\r\n1 *\r\n1 a\r\n\r\nEND\r\n"
            "CLIENT_ERROR expected a pattern such as a.* or *.x\r\n");
}

TEST_F(SessionTest, MetaAndBinaryReadsNeverList) {
  Put("r.a");
  EXPECT_EQ(Say("mg r.* v\r\n"), "EN\r\n");
  EXPECT_THAT(Say(Packet(kGet, "r.*")), EndsWith("Not found"));
}

TEST_F(SessionTest, MetaAndBinaryCommandsMaySplitAnywhere) {
  const std::string binary = Packet(kSet, "a b\n", "v\r\n") +
                             Packet('\x55', "unknown", "swallowed") +
                             Packet(kGet, "a b\n");
  for (size_t step = 1; step <= binary.size(); ++step) {
    ASSERT_THAT(Say(binary, step), EndsWith("v\r\n")) << step;
    ASSERT_EQ(
        Say("ms k 2 q F3\r\nmn\r\nmg k v f\r\nmg YSBiCg== b k s\r\n", step),
        "VA 2 f3\r\nmn\r\nHD kYSBiCg== b s3\r\n");
  }
}

TEST_F(SessionTest, EveryDialectKeepsTheLimitsAndLeavesNoOldValue) {
  options_.max_value_bytes = 10;
  Put("k");
  EXPECT_EQ(Say("ms k 11 q\r\nflush_all\r\n\r\nmg k\r\n", 3),
            "SERVER_ERROR object too large for cache\r\nEN\r\n");
  Put("k");
  EXPECT_THAT(Say(Packet(kSet, "k", "eleven byte") + Packet(kGet, "k"), 3),
              AllOf(HasSubstr("Too large."), EndsWith("Not found")));
  const std::string long_key(251, 'k');
  EXPECT_EQ(Say("ms " + long_key + " 9\r\nflush_all\r\n"),
            "CLIENT_ERROR bad command line format\r\n");
  EXPECT_THAT(Say(Packet(kGet, long_key)),
              EndsWith("Invalid arguments<closed>"));
  EXPECT_EQ(stats().flushes, 0);
}

TEST_F(SessionTest, EveryDialectsLargeReplyNeedsABuffer) {
  Set({.key = "k", .value = std::string(100'000, 'v')});
  BufferPool::Claim others(port().buffers(), 0);
  ASSERT_TRUE(others.Resize(BufferPool().limit()));
  EXPECT_EQ(
      Say("mg k v\r\nmg k s\r\n"),
      "SERVER_ERROR out of memory writing get response\r\nHD s100000\r\n");
  EXPECT_THAT(Say(Packet(kGet, "k")),
              AllOf(StartsWith("\x81"), HasSubstr("out of memory")));
}

TEST_F(SessionTest, TheFlagsThatDebiansMemcachedLacksWork) {
  EXPECT_EQ(Say("ms k 1 MA N60 s\r\na\r\nms k 2 MP N5 s\r\nbc\r\nmg k v t\r\n"),
            "HD s1\r\nHD s3\r\nVA 3 t60\r\nbca\r\n");
  const std::string unique = std::to_string(Get("k").version);
  EXPECT_EQ(Say("mg k v C" + unique + "\r\nmd k x\r\nmg k v C" + unique +
                "\r\nmg missing k O1\r\nma n N0 J5 q\r\n"),
            "HD\r\nHD\r\nVA 0\r\n\r\nEN kmissing O1\r\n");
  EXPECT_THAT(Say("ms k 2 E7\r\nmn\r\n"), HasSubstr("E flag is not supported"));
}

TEST_F(SessionTest, MetaDebugHasNoQuietForm) {
  Put("k");
  EXPECT_THAT(Say("me k q\r\n"), StartsWith("ME k "));
}

TEST_F(SessionTest, AMissThatIsBeingFilledIsAMissToOtherReaders) {
  EXPECT_EQ(Say("mg k v N10\r\nmg k v N10\r\nmg k v\r\nget k\r\n"),
            "VA 0 W\r\n\r\nVA 0 Z\r\n\r\nEN\r\nEND\r\n");
  EXPECT_FALSE(Get("k", {.lease = 1s}).lease_granted);
  clock_.Advance(10s);
  EXPECT_EQ(Say("mg k N10\r\n"), "HD W\r\n");
}

TEST_F(SessionTest, AWinEndsWhenItsItemExpires) {
  EXPECT_EQ(Say("ms k 1 q T5\r\nv\r\nmg k R10\r\n"), "HD W\r\n");
  clock_.Advance(4s);
  EXPECT_EQ(Say("mg k N10\r\n"), "HD Z\r\n");
  clock_.Advance(1s);
  EXPECT_EQ(Say("mg k N10\r\n"), "HD W\r\n");
}

TEST_F(SessionTest, AWinnersValueIsRefusedAfterAnyChange) {
  for (const char* change : {"md n:k\r\n", "md n:k I\r\n", "flush_all\r\n",
                             "invalidate_namespace n\r\n"}) {
    const std::string reply = Say("mg n:k c N10\r\n");
    std::string_view won = reply;
    ASSERT_EQ(NextWord(won), "HD");
    const std::string unique(NextWord(won).substr(1));
    ASSERT_EQ(NextWord(won), "W\r\n");
    Say(change);
    EXPECT_THAT(Say("ms n:k 1 C" + unique + "\r\nv\r\n"),
                AnyOf("NF\r\n", "EX\r\n"));
    EXPECT_FALSE(Live("n:k")) << change;
  }
}

TEST_F(SessionTest, AnItemMarkedStaleIsOnlyForMetaGet) {
  Put("k");
  Put("page", {"k"});
  EXPECT_EQ(Say("md k I\r\nget k page\r\nmg k v\r\nmg k\r\n"),
            "HD\r\nEND\r\nVA 1 X W\r\nk\r\nHD Z X\r\n");
  EXPECT_THAT(Say(Packet(kGet, "k")), EndsWith("Not found"));
  // The winner has died.
  clock_.Advance(30s);
  EXPECT_EQ(Say("mg k\r\n"), "HD X W\r\n");
  InvalidateNamespace("k", 1h);
  EXPECT_EQ(Say("mg k\r\n"), "EN\r\n");
}

TEST_F(SessionTest, AnItemMarkedStaleIsNotLiveToAnyOtherCommand) {
  Put("r.a");
  Put("page");
  EXPECT_EQ(Say("md r.a I q\r\ndependency page r.a\r\ndependency r.a page\r\n"
                "add_tag r.a t\r\ntouch r.a 0\r\nma r.a\r\nms r.a 0 MA\r\n\r\n"
                "md page q\r\nquery_dimension r.*\r\n"
                "lru_crawler metadump all\r\n"),
            "NOT_FOUND\r\nNOT_FOUND\r\nNOT_FOUND\r\nNOT_FOUND\r\nNF\r\nNS\r\n"
            "VALUE r.* 0 0\r\n\r\nEND\r\nEND\r\n");
}

TEST_F(SessionTest, ADumpOfTheLongestKeysFitsTheConnectionsOwnBuffer) {
  for (int i = 0; i < 200; ++i) Put(Key(std::string(1020, ' '), i));
  EXPECT_EQ(std::ranges::count(Say("lru_crawler metadump all\r\n"), '\n'), 201);
  // This reply stops just short of the point at which a session pauses.
  Set({.key = "k", .value = std::string(32'000, 'v')});
  Say("get k\r\nlru_crawler metadump all\r\n");
  EXPECT_LT(largest_send_, 64 << 10);
}

TEST_F(SessionTest, ADumpListsLiveKeysAPieceAtATime) {
  for (int i = 0; i < 1500; ++i) Put(Key("dead:", i));
  const std::string all = Say("lru_crawler metadump all\r\n");
  EXPECT_EQ(std::ranges::count(all, '\n'), 1501);
  EXPECT_LT(largest_send_, 64 << 10);
  InvalidateNamespace("dead");
  Put("a b\r\n");
  EXPECT_THAT(Say("lru_crawler metadump hash\r\nlru_crawler metadump 2,3\r\n"),
              MatchesRegex("key=a%20b%0D%0A exp=-1 [^\n]*\nEND\r\nEND\r\n"));
}

}  // namespace
}  // namespace depcache::service::memcached
