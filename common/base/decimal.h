// Integers as counters and the Redis protocol write them.
#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <string_view>

namespace thermos {

// Takes only the one way to write each number: no plus sign, spaces, leading zeros or "-0".
inline std::optional<int64_t> ParseDecimal(std::string_view text) {
  int64_t value = 0;
  const char* const begin = text.data();
  const char* const end = begin + text.size();
  const auto [stop, error] = std::from_chars(begin, end, value);
  if (error != std::errc() || stop != end) return std::nullopt;
  if (text.size() > 1 && text[text[0] == '-' ? 1 : 0] == '0') return std::nullopt;
  return value;
}

}  // namespace thermos
