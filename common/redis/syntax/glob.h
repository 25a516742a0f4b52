// The patterns of KEYS, SCAN MATCH and CONFIG GET.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace thermos::redis {

// `*` is any bytes, `?` one byte, `[a-c]` one of a set and `[^a-c]` one outside it; `\` takes the
// next byte as it is. At worst it takes time in proportion to the product of the two lengths.
class GlobMatch {
 public:
  // Both must outlive it.
  GlobMatch(std::string_view pattern, std::string_view text) : pattern_(pattern), text_(text) {}

  // Goes on until it knows, or has used up `budget`, which counts bytes of the pattern.
  std::optional<bool> Advance(int64_t& budget);

 private:
  std::string_view pattern_;
  std::string_view text_;
  std::optional<std::string_view> after_star_;
  std::string_view text_after_star_;
};

// About 30 ms: for one channel against all patterns.
inline constexpr int64_t kMaxMatchingSteps = 8'000'000;

// Visits the entries of a map whose keys match. False if the budget ends before the map does.
template <typename Map, typename Visitor>
bool VisitMatchingPatterns(const Map& patterns, std::string_view text, int64_t& budget,
                           const Visitor& visit) {
  for (const auto& [pattern, value] : patterns) {
    const std::optional<bool> matches = GlobMatch(pattern, text).Advance(budget);
    if (!matches) return false;
    if (*matches) visit(pattern, value);
  }
  return true;
}

// In one go, for short patterns or texts.
bool MatchesGlob(std::string_view pattern, std::string_view text);

}  // namespace thermos::redis
