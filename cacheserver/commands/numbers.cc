#include "cacheserver/commands/numbers.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <cstdlib>

#include "absl/strings/ascii.h"
#include "common/base/decimal.h"
#include "common/base/limits.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// Room for the largest long double, written out in full.
constexpr size_t kMaxFloatBytes = 5 * kKiB;

template <typename Float>
std::optional<Float> ParseWith(Float (*convert)(const char*, char**), std::string_view word) {
  if (word.empty() || word.size() >= kMaxFloatBytes || absl::ascii_isspace(word[0]))
    return std::nullopt;
  const std::string text(word);
  char* end = nullptr;
  errno = 0;
  const Float value = convert(text.c_str(), &end);
  const bool out_of_range = errno == ERANGE && (std::isinf(value) || value == 0);
  if (end != text.data() + text.size() || out_of_range || std::isnan(value)) return std::nullopt;
  return value;
}

}  // namespace

std::optional<int64_t> ReadAtLeast(int64_t least, std::string_view word, std::string_view error,
                                   ReplyWriter& out) {
  const std::optional<int64_t> value = ParseDecimal(word);
  if (value && *value >= least) return value;
  out.Error(error);
  return std::nullopt;
}

std::optional<int64_t> ReadSigned(std::string_view word, ReplyWriter& out) {
  const std::optional<int64_t> value = ReadInteger(word, out);
  if (value != INT64_MIN) return value;
  out.Error(
      "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807");
  return std::nullopt;
}

std::optional<double> ParseDouble(std::string_view word) {
  if (const std::optional<int64_t> integer = ParseDecimal(word))
    return static_cast<double>(*integer);
  return ParseWith(std::strtod, word);
}

std::optional<double> ReadDouble(std::string_view word, ReplyWriter& out, std::string_view error) {
  const std::optional<double> value = ParseDouble(word);
  if (!value) out.Error(error);
  return value;
}

std::optional<long double> ParseLongDouble(std::string_view word) {
  return ParseWith(std::strtold, word);
}

std::string LongDoubleText(long double value) {
  std::array<char, kMaxFloatBytes> digits;
  std::string text(digits.data(), std::snprintf(digits.data(), digits.size(), "%.17Lf", value));
  text.erase(text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) text.pop_back();
  return text == "-0" ? "0" : text;
}

std::optional<std::pair<int64_t, int64_t>> ReadIndexes(std::string_view start,
                                                       std::string_view stop, ReplyWriter& out) {
  const std::optional<int64_t> first = ReadInteger(start, out);
  const std::optional<int64_t> last = first ? ReadInteger(stop, out) : std::nullopt;
  return last ? std::optional(std::pair(*first, *last)) : std::nullopt;
}

RankRange RanksBetween(std::pair<int64_t, int64_t> indexes, size_t size) {
  const auto [start, stop] = indexes;
  const auto length = static_cast<int64_t>(size);
  const int64_t first = start < 0 ? std::max<int64_t>(start + length, 0) : start;
  const int64_t last = std::min(stop < 0 ? stop + length : stop, length - 1);
  if (first > last) return {0, 0};
  return {static_cast<size_t>(first), static_cast<size_t>(last - first + 1)};
}

}  // namespace thermos::redis
