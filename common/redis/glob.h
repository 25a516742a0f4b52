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

// In one go, for short patterns or texts.
bool MatchesGlob(std::string_view pattern, std::string_view text);

}  // namespace thermos::redis
