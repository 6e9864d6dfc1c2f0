#include "common/utf8.h"

#include <string>
#include <string_view>

#include "gtest/gtest.h"

namespace depcache::common {
namespace {

TEST(Utf8Test, ValidTextEndsAtTheFirstMalformedCharacterWhereverItLies) {
  for (const char* malformed :
       {"\x80", "\xFF", "\xC3", "\xC3(", "\xE2\x82", "\xC0\x80", "\xE0\x9F\xBF",
        "\xF0\x8F\xBF\xBF", "\xED\xA0\x80", "\xED\xBF\xBF", "\xF4\x90\x80\x80",
        "\xF8\x88\x80\x80\x80"}) {
    for (size_t ascii = 0; ascii < 20; ++ascii) {
      const std::string start(ascii, 'a');
      EXPECT_EQ(ValidUtf8Length(start + malformed), ascii);
      const std::string head = start + "é" + malformed;
      EXPECT_EQ(ValidUtf8Length(head + start), ascii + 2);
    }
  }
}

TEST(Utf8Test, NulAndNoncharactersAreValid) {
  EXPECT_TRUE(common::IsUtf8({}));
  EXPECT_TRUE(common::IsUtf8({"a\0b", 3}));
  EXPECT_TRUE(common::IsUtf8("\xEF\xBF\xBE\xEF\xBF\xBF"));
}

TEST(Utf8Test, CharactersAreTakenUpToAMalformedOne) {
  std::string_view text = "aé€\xF4\x8F\xBF\xBF\xFF";
  for (const uint32_t code : {0x61, 0xE9, 0x20AC, 0x10FFFF}) {
    EXPECT_EQ(TakeCharacter(text), code);
  }
  EXPECT_EQ(TakeCharacter(text), std::nullopt);
  EXPECT_EQ(text, "\xFF");
}

}  // namespace
}  // namespace depcache::common
