// Durations as people write them.
#pragma once

#include <optional>
#include <string_view>

#include "common/base/clock.h"

namespace thermos {

// Past any use, and far from overflowing a clock that it is added to.
inline constexpr Duration kLongestDuration = std::chrono::days(36'525);

// Reads 500ms, 1.5h, 7d, 1h30m or "2 weeks". A day has 24 hours, and only 0 needs no unit. Gives
// nothing for other text, or for more than kLongestDuration.
std::optional<Duration> ParseDuration(std::string_view text);

}  // namespace thermos
