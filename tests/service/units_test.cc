#include "common/units.h"

#include "gtest/gtest.h"

namespace depcache::common {
namespace {

using namespace std::chrono_literals;

TEST(Size, LettersAndIecUnitsAreBinary) {
  EXPECT_EQ(ParseSize("4096"), 4096);
  EXPECT_EQ(ParseSize("64k"), 65'536);
  EXPECT_EQ(ParseSize("512m"), 536'870'912);
  EXPECT_EQ(ParseSize("1.5GiB"), 1'610'612'736);
  EXPECT_EQ(ParseSize("2Gi"), 2'147'483'648);
}

TEST(Size, SiUnitsAreDecimal) {
  EXPECT_EQ(ParseSize("2GB"), 2'000'000'000);
  EXPECT_EQ(ParseSize("0.1kb"), 100);
}

TEST(Size, IgnoresCaseAndSpaces) {
  EXPECT_EQ(ParseSize(" 256 mIb\r\n"), 268'435'456);
}

TEST(Size, RoundsDown) { EXPECT_EQ(ParseSize("0.1k"), 102); }

TEST(Size, RefusesWhatIsMalformedOrAmbiguous) {
  for (const char* text : {"", " ", "m", ".", "-1", "1,5g", "1.2.3", "1e3",
                           "12 3", "0x10", "5 parsecs"}) {
    EXPECT_EQ(ParseSize(text), std::nullopt) << text;
  }
}

TEST(Size, RefusesWhatOverflows) {
  EXPECT_EQ(ParseSize("9223372036854775807"), INT64_MAX);
  for (const char* text : {"9223372036854775808", "18446744073709551617",
                           "8388608t", "16777216t"}) {
    EXPECT_EQ(ParseSize(text), std::nullopt) << text;
  }
}

TEST(Size, PrintsInTheLargestExactUnit) {
  EXPECT_EQ(FormatSize(0), "0B");
  EXPECT_EQ(FormatSize(1000), "1000B");
  EXPECT_EQ(FormatSize(1'610'612'736), "1536MiB");
}

TEST(Duration, ABareNumberIsSeconds) { EXPECT_EQ(ParseDuration("30"), 30s); }

TEST(Duration, TakesUnitsAndExactFractions) {
  EXPECT_EQ(ParseDuration("30s"), 30s);
  EXPECT_EQ(ParseDuration("5m"), 5min);
  EXPECT_EQ(ParseDuration("250 MS"), 250ms);
  EXPECT_EQ(ParseDuration("1.5h"), 90min);
  EXPECT_EQ(ParseDuration(".1"), 100ms);
  EXPECT_EQ(ParseDuration("2d"), 48h);
}

TEST(Duration, AddsUpPartsThatEachHaveAUnit) {
  EXPECT_EQ(ParseDuration("1h30m"), 90min);
  EXPECT_EQ(ParseDuration("1d 2h 3 min 4.5s 6ms"), 26h + 3min + 4506ms);
  for (const char* text :
       {"1h30", "1 30m", "1h-30m", "1hm", "1h.", "1e3s", "100000d100000d"}) {
    EXPECT_EQ(ParseDuration(text), std::nullopt) << text;
  }
}

TEST(Duration, AShortTimeNeverBecomesZero) {
  EXPECT_EQ(ParseDuration("0.0000000001"), 1ns);
  EXPECT_EQ(ParseDuration("0"), 0ns);
}

TEST(Duration, RefusesWhatIsMalformedNegativeOrTooLong) {
  for (const char* text : {"", "s", "-5s", "5x", "1:30", "200000d"}) {
    EXPECT_EQ(ParseDuration(text), std::nullopt) << text;
  }
}

}  // namespace
}  // namespace depcache::common
