#include "common/redis/glob.h"

#include <algorithm>
#include <cstdint>
#include <optional>

namespace thermos::redis {
namespace {

// Takes what follows a `[` from `pattern`. A set that is never closed ends with the pattern.
bool TakeSet(std::string_view& pattern, char c) {
  const bool negated = pattern.starts_with('^');
  if (negated) pattern.remove_prefix(1);
  bool found = false;
  while (!pattern.empty() && pattern[0] != ']') {
    if (pattern[0] == '\\' && pattern.size() >= 2) {
      found |= pattern[1] == c;
      pattern.remove_prefix(2);
    } else if (pattern.size() >= 3 && pattern[1] == '-') {
      const auto [low, high] = std::minmax<uint8_t>(
          {static_cast<uint8_t>(pattern[0]), static_cast<uint8_t>(pattern[2])});
      found |= low <= static_cast<uint8_t>(c) && static_cast<uint8_t>(c) <= high;
      pattern.remove_prefix(3);
    } else {
      found |= pattern[0] == c;
      pattern.remove_prefix(1);
    }
  }
  if (!pattern.empty()) pattern.remove_prefix(1);
  return found != negated;
}

// Takes from `pattern` what stands for one byte, and says whether that may be `c`.
bool TakeOne(std::string_view& pattern, char c) {
  char first = pattern.front();
  pattern.remove_prefix(1);
  if (first == '?') return true;
  if (first == '[') return TakeSet(pattern, c);
  if (first == '\\' && !pattern.empty()) {
    first = pattern.front();
    pattern.remove_prefix(1);
  }
  return first == c;
}

}  // namespace

bool MatchesGlob(std::string_view pattern, std::string_view text) {
  // On a mismatch only the last star takes one more byte: whatever an earlier one could do by
  // taking more, the last can do too.
  std::optional<std::string_view> after_star;
  std::string_view text_after_star;
  while (!text.empty()) {
    if (pattern.starts_with('*')) {
      pattern.remove_prefix(1);
      if (pattern.empty()) return true;
      after_star = pattern;
      text_after_star = text;
    } else if (!pattern.empty() && TakeOne(pattern, text.front())) {
      text.remove_prefix(1);
    } else if (after_star) {
      text_after_star.remove_prefix(1);
      text = text_after_star;
      pattern = *after_star;
    } else {
      return false;
    }
  }
  return pattern.find_first_not_of('*') == std::string_view::npos;
}

}  // namespace thermos::redis
