// Text for people.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace thermos::kvctl {

// Bytes made safe for a terminal. What is not printable UTF-8 becomes \xNN, and \ becomes \\, so
// different bytes never look the same for that reason. The characters in `keep` pass as they are.
std::string Escaped(std::string_view bytes, std::string_view keep = "");

// 512 B, 1.5 MiB.
std::string HumanBytes(uint64_t bytes);

// 1,234,567.
std::string HumanCount(uint64_t count);

// 1 key, 2 keys.
std::string Counted(uint64_t count, std::string_view noun);

// Aligned columns: the first `text_columns` to the left, and the others to the right.
std::string Table(const std::vector<std::vector<std::string>>& rows, size_t text_columns);

enum class Tone { kPlain, kHeading, kGood, kWarning, kBad };

struct TonedLine {
  std::string text;  // Escaped already, and without a newline.
  Tone tone = Tone::kPlain;
};

// False under NO_COLOR, or on a terminal that has none.
bool ColoursAreWanted();

std::string Paint(const TonedLine& line, bool colours);

// Breaks lines at spaces to fit the width, and indents what continues.
std::vector<TonedLine> Wrapped(const std::vector<TonedLine>& lines, size_t columns);

}  // namespace thermos::kvctl
