// Telling text from other bytes.
#pragma once

#include <cstddef>
#include <string_view>

namespace thermos::kvctl {

struct Utf8Character {
  char32_t code = 0;
  size_t bytes = 0;  // 0 if there is no valid character.
};

// `text` must not be empty. Overlong forms and surrogates are not valid.
Utf8Character FirstCharacter(std::string_view text);

bool IsUtf8(std::string_view text);

}  // namespace thermos::kvctl
