#include "common/text/byte_size.h"

#include <charconv>
#include <cmath>
#include <string>

#include "absl/strings/ascii.h"
#include "common/base/quote.h"

namespace thermos {

absl::StatusOr<uint64_t> ParseByteSize(std::string_view text) {
  const auto invalid = [text] {
    return absl::InvalidArgumentError(Quote(text) + " is not a size, such as 512mb or 4GiB");
  };
  if (text.empty() || !absl::ascii_isdigit(text.front())) return invalid();

  double number = 0;
  const char* begin = text.data();
  const char* end = begin + text.size();
  const auto [stop, error] = std::from_chars(begin, end, number, std::chars_format::fixed);
  if (error != std::errc()) return invalid();

  std::string unit(stop, end);
  absl::StripAsciiWhitespace(&unit);
  absl::AsciiStrToLower(&unit);
  if (!unit.empty() && unit != "b") {
    const size_t prefix = std::string_view("kmgt").find(unit.front());
    const std::string rest = unit.substr(1);
    const bool known = rest.empty() || rest == "b" || rest == "i" || rest == "ib";
    if (prefix == std::string_view::npos || !known) return invalid();
    number = std::ldexp(number, 10 * static_cast<int>(prefix + 1));
  }
  // Up to here a double counts single bytes.
  if (number > 0x1p53) return absl::InvalidArgumentError(Quote(text) + " is more than 8192 TiB");
  return static_cast<uint64_t>(number);
}

}  // namespace thermos
