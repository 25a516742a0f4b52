#include "common/base/duration_text.h"

#include <algorithm>
#include <array>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/time/time.h"

namespace thermos {
namespace {

struct TimeUnit {
  std::array<std::string_view, 5> names;
  const char* base;  // As Abseil writes it.
  int multiple = 1;
};

constexpr std::array<TimeUnit, 8> kTimeUnits = {{
    {{"ns"}, "ns"},
    {{"us"}, "us"},
    {{"ms", "msec", "millisecond", "milliseconds"}, "ms"},
    {{"s", "sec", "secs", "second", "seconds"}, "s"},
    {{"m", "min", "mins", "minute", "minutes"}, "m"},
    {{"h", "hr", "hrs", "hour", "hours"}, "h"},
    {{"d", "day", "days"}, "h", 24},
    {{"w", "week", "weeks"}, "h", 7 * 24},
}};

// Takes the characters that `belongs` accepts, and the spaces after them.
std::string TakeRun(std::string_view& text, bool (*belongs)(unsigned char)) {
  std::string run(text.begin(), std::ranges::find_if_not(text, belongs));
  text.remove_prefix(std::min(text.find_first_not_of(' ', run.size()), text.size()));
  return run;
}

std::optional<absl::Duration> TakeTerm(std::string_view& text) {
  const std::string number =
      TakeRun(text, [](unsigned char c) { return absl::ascii_isdigit(c) || c == '.'; });
  std::string name = TakeRun(text, absl::ascii_isalpha);
  if (name.empty() || name == "M") return std::nullopt;  // To some programs that is a month.
  absl::AsciiStrToLower(&name);
  for (const TimeUnit& unit : kTimeUnits) {
    absl::Duration term;
    if (std::ranges::count(unit.names, name) > 0 &&
        absl::ParseDuration(number + unit.base, &term)) {
      return term * unit.multiple;
    }
  }
  return std::nullopt;
}

}  // namespace

std::optional<Duration> ParseDuration(std::string_view text) {
  if (text == "0") return Duration::zero();
  absl::Duration sum;
  do {
    const std::optional<absl::Duration> term = TakeTerm(text);
    if (!term) return std::nullopt;
    sum += *term;
  } while (!text.empty());
  if (sum > absl::FromChrono(kLongestDuration)) return std::nullopt;
  return absl::ToChronoMicroseconds(sum);
}

}  // namespace thermos
