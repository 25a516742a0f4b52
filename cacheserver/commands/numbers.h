// Numbers as Redis reads and writes them. A Read that gives nothing has written the error.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "cacheserver/types/rank_range.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {

inline constexpr std::string_view kMustBePositive = "ERR value is out of range, must be positive";

// `error` is also for a word that is no integer.
std::optional<int64_t> ReadAtLeast(int64_t least, std::string_view word, std::string_view error,
                                   ReplyWriter& out);
// Any integer that can be negated.
std::optional<int64_t> ReadSigned(std::string_view word, ReplyWriter& out);

// Never NaN.
std::optional<double> ParseDouble(std::string_view word);
std::optional<double> ReadDouble(std::string_view word, ReplyWriter& out,
                                 std::string_view error = kNotAFloat);

// For increments. Clients compare results digit by digit, so these have Redis's precision.
std::optional<long double> ParseLongDouble(std::string_view word);
// With no exponent, and no zeros at the end of the fraction.
std::string LongDoubleText(long double value);

// The two ends of a range, which count from the last element if they are negative.
std::optional<std::pair<int64_t, int64_t>> ReadIndexes(std::string_view start,
                                                       std::string_view stop, ReplyWriter& out);
RankRange RanksBetween(std::pair<int64_t, int64_t> indexes, size_t size);

}  // namespace thermos::redis
