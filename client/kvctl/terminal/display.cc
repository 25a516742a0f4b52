#include "client/kvctl/terminal/display.h"

#include <algorithm>
#include <array>
#include <cstdlib>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/kvctl/terminal/utf8.h"

namespace thermos::kvctl {
namespace {

bool IsPrintable(char32_t code) {
  const bool control = code < 0x20 || (code >= 0x7F && code < 0xA0);
  const bool reorders = (code >= 0x2028 && code <= 0x202E) || (code >= 0x2066 && code <= 0x2069);
  return !control && !reorders;
}

}  // namespace

std::string Escaped(std::string_view bytes, std::string_view keep) {
  std::string text;
  while (!bytes.empty()) {
    const Utf8Character next = FirstCharacter(bytes);
    const bool kept = keep.find(bytes.front()) != std::string_view::npos;
    const bool plain = kept || (next.bytes > 0 && IsPrintable(next.code) && next.code != '\\');
    if (plain) {
      text += bytes.substr(0, next.bytes);
    } else if (next.code == '\\') {
      text += "\\\\";
    } else {
      absl::StrAppendFormat(&text, "\\x%02x", static_cast<uint8_t>(bytes.front()));
    }
    bytes.remove_prefix(plain ? next.bytes : 1);
  }
  return text;
}

std::string HumanBytes(uint64_t bytes) {
  if (bytes < 1024) return absl::StrCat(bytes, " B");
  static constexpr std::array kUnits = {"KiB", "MiB", "GiB", "TiB"};
  double amount = static_cast<double>(bytes) / 1024;
  size_t unit = 0;
  for (; amount >= 1024 && unit + 1 < kUnits.size(); ++unit) amount /= 1024;
  return absl::StrFormat("%.1f %s", amount, kUnits[unit]);
}

std::string HumanCount(uint64_t count) {
  if (count < 1000) return absl::StrCat(count);
  return absl::StrFormat("%s,%03d", HumanCount(count / 1000), count % 1000);
}

std::string Counted(uint64_t count, std::string_view noun) {
  return absl::StrFormat("%s %s%s", HumanCount(count), std::string(noun), count == 1 ? "" : "s");
}

std::string Table(const std::vector<std::vector<std::string>>& rows, size_t text_columns) {
  std::vector<int> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max<int>(widths[i], row[i].size());
  }
  std::string text;
  for (const auto& row : rows) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i) {
      absl::StrAppendFormat(&line, "%*s  ", i < text_columns ? -widths[i] : widths[i], row[i]);
    }
    absl::StripTrailingAsciiWhitespace(&line);
    absl::StrAppend(&text, line, "\n");
  }
  return text;
}

bool ColoursAreWanted() {
  const char* refusal = getenv("NO_COLOR");
  const char* kind = getenv("TERM");
  return (refusal == nullptr || *refusal == '\0') && kind != nullptr &&
         std::string_view(kind) != "dumb";
}

std::string Paint(const TonedLine& line, bool colours) {
  static constexpr std::array kCodes = {"", "1", "32", "33", "1;31"};  // By Tone.
  if (!colours || line.tone == Tone::kPlain) return line.text;
  return absl::StrCat("\x1b[", kCodes.at(static_cast<size_t>(line.tone)), "m", line.text, "\x1b[m");
}

std::vector<TonedLine> Wrapped(const std::vector<TonedLine>& lines, size_t columns) {
  constexpr size_t kIndent = 2;
  std::vector<TonedLine> wrapped;
  for (TonedLine line : lines) {
    while (line.text.size() > columns) {
      const size_t space = line.text.rfind(' ', columns);
      if (space == std::string::npos || space <= kIndent) break;
      wrapped.push_back({line.text.substr(0, space), line.tone});
      line.text.replace(0, space + 1, kIndent, ' ');
    }
    wrapped.push_back(line);
  }
  return wrapped;
}

}  // namespace thermos::kvctl
