#include "cacheserver/types/subsequence.h"

#include <algorithm>
#include <cstdint>
#include <utility>

namespace thermos {

std::vector<CommonRun> FindLongestSubsequence(std::string_view first, std::string_view second) {
  // A row is as long as the shorter string, which the limit on pairs keeps small.
  const bool is_swapped = second.size() > first.size();
  const std::string_view rows = is_swapped ? second : first;
  const std::string_view columns = is_swapped ? first : second;
  // For each pair of bytes that differ: whether the way back leaves the row.
  std::vector<bool> goes_up(rows.size() * columns.size());
  std::vector<uint32_t> lengths(columns.size() + 1);
  for (size_t row = 0, pair = 0; pair < goes_up.size(); ++row) {
    for (uint32_t column = 0, diagonal = 0; column < columns.size(); ++column, ++pair) {
      const uint32_t above = lengths[column + 1];
      const uint32_t left = lengths[column];
      goes_up[pair] = above == left ? is_swapped : above > left;
      lengths[column + 1] = rows[row] == columns[column] ? diagonal + 1 : std::max(above, left);
      diagonal = above;
    }
  }

  std::vector<CommonRun> runs;
  for (size_t row = rows.size(), column = columns.size(); row > 0 && column > 0;) {
    size_t length = 0;
    for (; row > 0 && column > 0 && rows[row - 1] == columns[column - 1]; --row, --column) ++length;
    if (length > 0) {
      runs.push_back(is_swapped ? CommonRun{column, row, length} : CommonRun{row, column, length});
    } else {
      --(goes_up[(row - 1) * columns.size() + column - 1] ? row : column);
    }
  }
  return runs;
}

}  // namespace thermos
