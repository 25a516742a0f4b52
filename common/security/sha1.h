// The digest by which Redis names scripts.
#pragma once

#include <string>
#include <string_view>

namespace thermos {

// In 40 lower-case hex digits.
std::string Sha1Hex(std::string_view text);

}  // namespace thermos
