// Text from outside, in an error message.
#pragma once

#include <string>
#include <string_view>

#include "absl/strings/escaping.h"

namespace thermos {

// In quotes, cut short if it is long, and with nothing in it that a terminal would act on.
inline std::string Quote(std::string_view text) {
  constexpr size_t kMaxShown = 200;
  const std::string shown(text.substr(0, kMaxShown));
  return "'" + absl::CHexEscape(shown) + (text.size() > kMaxShown ? "...'" : "'");
}

}  // namespace thermos
