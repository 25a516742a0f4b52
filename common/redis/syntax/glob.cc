#include "common/redis/syntax/glob.h"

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

// On a mismatch only the last star takes one more byte: whatever an earlier one could do by taking
// more, the last can do too.
std::optional<bool> GlobMatch::Advance(int64_t& budget) {
  while (!text_.empty()) {
    if (budget <= 0) return std::nullopt;
    const size_t before = pattern_.size();
    const bool is_star = pattern_.starts_with('*');
    const bool fits = !is_star && !pattern_.empty() && TakeOne(pattern_, text_.front());
    budget -= static_cast<int64_t>(before - pattern_.size()) + 1;
    if (is_star) {
      pattern_.remove_prefix(1);
      if (pattern_.empty()) return true;
      after_star_ = pattern_;
      text_after_star_ = text_;
    } else if (fits) {
      text_.remove_prefix(1);
    } else if (after_star_) {
      text_after_star_.remove_prefix(1);
      text_ = text_after_star_;
      pattern_ = *after_star_;
    } else {
      return false;
    }
  }
  const size_t stars = std::min(pattern_.find_first_not_of('*'), pattern_.size());
  budget -= static_cast<int64_t>(stars) + 1;
  return stars == pattern_.size();
}

bool MatchesGlob(std::string_view pattern, std::string_view text) {
  int64_t budget = INT64_MAX;
  return GlobMatch(pattern, text).Advance(budget) == true;
}

}  // namespace thermos::redis
