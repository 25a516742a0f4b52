#include "common/text/line_reader.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <string>
#include <vector>

namespace thermos {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

// "number:line" for each line, and then "number!message" if reading fails.
std::vector<std::string> Read(std::string_view file, size_t chunk_bytes = 3, size_t limit = 100) {
  LineReader reader(
      [&](std::span<char> buffer) {
        const size_t count = file.copy(buffer.data(), std::min(chunk_bytes, buffer.size()));
        file.remove_prefix(count);
        return count;
      },
      limit);
  std::vector<std::string> lines;
  while (true) {
    const auto line = reader.Next();
    if (line.ok() && !line->has_value()) return lines;
    lines.push_back(
        std::to_string(reader.line_number()) +
        (line.ok() ? ":" + std::string(**line) : "!" + std::string(line.status().message())));
    if (!line.ok()) return lines;
  }
}

template <typename Unit>
std::string Encode(std::basic_string_view<Unit> text, bool big_endian) {
  std::string bytes;
  for (const Unit unit : text) {
    for (size_t i = 0; i < sizeof(Unit); ++i) {
      bytes += static_cast<char>(unit >> 8 * (big_endian ? sizeof(Unit) - 1 - i : i));
    }
  }
  return bytes;
}

TEST(LineReader, CountsLinesWhateverEndsThem) {
  for (const size_t chunk : {1, 2, 3, 100}) {
    EXPECT_THAT(Read("a\nb\r\n\r\n \t\nc\rd", chunk), ElementsAre("1:a", "2:b", "5:c", "6:d"));
  }
}

TEST(LineReader, FindsNothingInAnEmptyFile) {
  EXPECT_THAT(Read(""), IsEmpty());
  EXPECT_THAT(Read("\r\n"), IsEmpty());
  EXPECT_THAT(Read("\xEF\xBB\xBF"), IsEmpty());
  EXPECT_THAT(Read("\xFF\xFE"), IsEmpty());
}

TEST(LineReader, DropsTheMarksOfJoinedFiles) {
  EXPECT_THAT(Read("\uFEFFa\n\uFEFFb\n"), ElementsAre("1:a", "2:b"));
}

TEST(LineReader, DecodesWideEncodingsWithOrWithoutAMark) {
  const std::u16string_view utf16 = u"\uFEFF{é}\r\n😀\u0A0A";
  const std::u32string_view utf32 = U"\uFEFF{é}\r\n😀\u0A0A";
  for (const bool big_endian : {false, true}) {
    for (const size_t skip : {0, 1}) {
      for (const size_t chunk : {1, 3, 100}) {
        const auto expected = ElementsAre("1:{é}", "2:😀\u0A0A");
        EXPECT_THAT(Read(Encode(utf16.substr(skip), big_endian), chunk), expected);
        EXPECT_THAT(Read(Encode(utf32.substr(skip), big_endian), chunk), expected);
      }
    }
  }
}

TEST(LineReader, NamesTheLineWhereUtf16IsDamaged) {
  const auto expected =
      ElementsAre("1:a", "2!the file starts as UTF-16LE, but here it is damaged or cut off");
  EXPECT_THAT(Read(Encode<char16_t>(u"\uFEFFa\nb", false) + "c", 100), expected);
  EXPECT_THAT(Read(Encode<char16_t>(u"\uFEFFa\nb\xD800-\nc", false), 100), expected);
}

TEST(LineReader, RefusesALinePastTheLimit) {
  EXPECT_THAT(Read("12345\n123456\n", 2, 5),
              ElementsAre("1:12345", "2!the line is longer than 5 bytes"));
}

TEST(LineReader, StopsReadingALineThatNeverEnds) {
  LineReader reader(
      [](std::span<char> buffer) {
        std::ranges::fill(buffer, 'x');
        return buffer.size();
      },
      1'000'000);
  EXPECT_FALSE(reader.Next().ok());
  EXPECT_LT(reader.bytes_read(), 2'000'000);
}

TEST(DecodeText, KeepsTheNumbersOfLines) {
  EXPECT_EQ(DecodeText(Encode<char16_t>(u"\uFEFF\r# é\r\r\nb", false)).value(), "\n# é\n\nb\n");
  EXPECT_THAT(DecodeText(Encode<char16_t>(u"a\nb", false) + "c").status().ToString(),
              testing::HasSubstr("line 2: the file starts as UTF-16LE"));
}

TEST(LineReader, PassesOnAFailureToRead) {
  LineReader reader([](std::span<char>) { return absl::DataLossError("bad disk"); }, 100);
  EXPECT_EQ(reader.Next().status(), absl::DataLossError("bad disk"));
}

}  // namespace
}  // namespace thermos
