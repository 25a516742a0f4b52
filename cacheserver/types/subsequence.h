// The longest common subsequence of two strings.
#pragma once

#include <string_view>
#include <vector>

namespace thermos {

// A part of it whose bytes are adjacent in both.
struct CommonRun {
  size_t first_offset = 0;
  size_t second_offset = 0;
  size_t length = 0;
};

// Returns the runs of the subsequence, the last one first. Among equally long subsequences it
// chooses as Redis does. It takes constant time and one bit of memory for each pair of bytes.
std::vector<CommonRun> FindLongestSubsequence(std::string_view first, std::string_view second);

}  // namespace thermos
