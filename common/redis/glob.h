// The patterns of KEYS, SCAN MATCH and CONFIG GET.
#pragma once

#include <string_view>

namespace thermos::redis {

// `*` is any bytes, `?` one byte, `[a-c]` one of a set and `[^a-c]` one outside it; `\` takes the
// next byte as it is. At worst it takes time in proportion to the product of the two lengths.
bool MatchesGlob(std::string_view pattern, std::string_view text);

}  // namespace thermos::redis
