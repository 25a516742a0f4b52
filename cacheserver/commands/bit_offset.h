// The offset that commands on bits take.
#pragma once

#include <optional>
#include <string_view>

#include "common/base/decimal.h"
#include "common/base/limits.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {

// Returns nothing unless a field of `width` bits at that offset fits into the largest value. With
// `may_count_fields`, #n stands for n times the width.
inline std::optional<size_t> ParseBitOffset(std::string_view word, int width = 1,
                                            bool may_count_fields = false) {
  const bool counts_fields = may_count_fields && word.starts_with('#');
  const size_t unit = counts_fields ? width : 1;
  const auto number =
      static_cast<size_t>(ParseDecimal(word.substr(counts_fields ? 1 : 0)).value_or(-1));
  if (number > (8 * kMaxValueBytes - width) / unit) return std::nullopt;
  return number * unit;
}

// The same, but it writes the error.
inline std::optional<size_t> ReadBitOffset(std::string_view word, ReplyWriter& out, int width = 1,
                                           bool may_count_fields = false) {
  const std::optional<size_t> offset = ParseBitOffset(word, width, may_count_fields);
  if (!offset) out.Error("ERR bit offset is not an integer or out of range");
  return offset;
}

}  // namespace thermos::redis
