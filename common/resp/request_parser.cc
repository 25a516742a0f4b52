#include "common/resp/request_parser.h"

#include <algorithm>
#include <charconv>
#include <optional>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "common/base/decimal.h"
#include "common/resp/limits.h"

namespace thermos::resp {
namespace {

// A type, a sign, 19 digits and CR LF.
constexpr size_t kLongestLengthLine = 23;

struct Header {
  ParseStatus status = ParseStatus::kIncomplete;
  int64_t number = 0;
  size_t bytes = 0;
};

Header ParseAnyHeader(std::string_view input) {
  const size_t end = input.substr(0, kLongestLengthLine).find("\r\n");
  if (end == std::string_view::npos) {
    return {input.size() < kLongestLengthLine ? ParseStatus::kIncomplete : ParseStatus::kMalformed};
  }
  const std::optional<int64_t> number = ParseDecimal(input.substr(1, end - 1));
  if (!number) return {ParseStatus::kMalformed};
  return {ParseStatus::kComplete, *number, end + 2};
}

// Reads the number between a type byte and CR LF. Nearly all have one digit or two.
inline Header ParseHeader(std::string_view input) {
  const auto is_digit = [](char c) { return c >= '0' && c <= '9'; };
  if (input.size() >= 5 && is_digit(input[1])) {
    const int first = input[1] - '0';
    if (input[2] == '\r' && input[3] == '\n') return {ParseStatus::kComplete, first, 4};
    if (first != 0 && is_digit(input[2]) && input[3] == '\r' && input[4] == '\n') {
      return {ParseStatus::kComplete, first * 10 + (input[2] - '0'), 5};
    }
  }
  return ParseAnyHeader(input);
}

// Takes from `rest` what follows a backslash between double quotes.
char TakeEscape(std::string_view& rest) {
  if (rest.size() >= 3 && rest[0] == 'x' && absl::ascii_isxdigit(rest[1]) &&
      absl::ascii_isxdigit(rest[2])) {
    uint8_t byte = 0;
    std::from_chars(&rest[1], &rest[2] + 1, byte, 16);
    rest.remove_prefix(3);
    return static_cast<char>(byte);
  }
  const char letter = rest.front();
  rest.remove_prefix(1);
  const size_t known = std::string_view("nrtba").find(letter);
  return known == std::string_view::npos ? letter : "\n\r\t\b\a"[known];
}

// Takes one word from `rest` and writes it at `out`, which may be where `rest` starts. Returns the
// word's end, or null if a quote is left open or is closed in the middle of the word.
char* TakeWord(std::string_view& rest, char* out) {
  char quote = 0;
  while (!rest.empty()) {
    char c = rest.front();
    rest.remove_prefix(1);
    if (quote == 0) {
      if (absl::ascii_isspace(c)) return out;
      if (c == '"' || c == '\'') {
        quote = c;
        continue;
      }
    } else if (c == quote) {
      return rest.empty() || absl::ascii_isspace(rest.front()) ? out : nullptr;
    } else if (c == '\\' && !rest.empty() && (quote == '"' || rest.front() == '\'')) {
      c = TakeEscape(rest);
    }
    *out++ = c;
  }
  return quote == 0 ? out : nullptr;
}

}  // namespace

Parsed RequestParser::Parse(std::span<char> input, std::vector<std::string_view>& words) {
  if (input.empty()) return {};
  const size_t count = words.size();
  const Parsed parsed =
      input[0] == '*' ? ParseArray({input.data(), input.size()}, words) : ParseInline(input, words);
  if (parsed.status != ParseStatus::kComplete) words.resize(count);
  if (parsed.status != ParseStatus::kIncomplete) checked_ = 0;
  return parsed;
}

Parsed RequestParser::ParseArray(std::string_view input, std::vector<std::string_view>& words) {
  // The input may have moved since the last call, so the words are taken once all are there.
  if (checked_ > 0) {
    const Parsed rest = ParseBulks(input, nullptr);
    if (rest.status != ParseStatus::kComplete) return rest;
  }
  const Header header = ParseHeader(input);
  if (header.status == ParseStatus::kIncomplete) return {};
  if (header.status == ParseStatus::kMalformed) return Malformed("invalid multibulk length");
  missing_ = std::max<int64_t>(header.number, 0);
  if (missing_ > kMaxArguments) {
    return Malformed(absl::StrCat("invalid multibulk length: the limit is ", kMaxArguments));
  }
  checked_ = header.bytes;
  return ParseBulks(input, &words);
}

Parsed RequestParser::ParseBulks(std::string_view input, std::vector<std::string_view>* words) {
  for (; missing_ > 0; --missing_) {
    const std::string_view rest = input.substr(checked_);
    if (rest.empty()) return {};
    if (rest[0] != '$') return Malformed("expected '$', got '" + std::string(1, rest[0]) + "'");
    const Header header = ParseHeader(rest);
    if (header.status == ParseStatus::kIncomplete) return {};
    if (header.status == ParseStatus::kMalformed || header.number < 0) {
      return Malformed("invalid bulk length");
    }
    const size_t length = header.number;
    if (length > kMaxValueBytes) {
      return Malformed(absl::StrCat("invalid bulk length: the limit is ", kMaxValueBytes));
    }
    const size_t end = header.bytes + length;
    if (checked_ + end + 2 > kMaxRequestBytes) {
      return Malformed(absl::StrCat("too big request: the limit is ", kMaxRequestBytes, " bytes"));
    }
    if (rest.size() < end + 2) return {};
    if (rest[end] != '\r' || rest[end + 1] != '\n') {
      return Malformed("expected CR LF after a bulk string");
    }
    if (words != nullptr) words->emplace_back(rest.data() + header.bytes, length);
    checked_ += end + 2;
  }
  return {ParseStatus::kComplete, checked_};
}

Parsed RequestParser::ParseInline(std::span<char> input, std::vector<std::string_view>& words) {
  std::string_view rest(input.data(), std::min(input.size(), kMaxInlineBytes));
  const size_t end = rest.find('\n', checked_);
  if (end == std::string_view::npos) {
    checked_ = rest.size();
    return rest.size() < kMaxInlineBytes ? Parsed{} : Malformed("too big inline request");
  }
  rest = rest.substr(0, end);
  char* out = input.data();
  while (!rest.empty()) {
    if (absl::ascii_isspace(rest.front())) {
      rest.remove_prefix(1);
      continue;
    }
    char* const word_end = TakeWord(rest, out);
    if (word_end == nullptr) return Malformed("unbalanced quotes in request");
    words.emplace_back(out, word_end);
    out = word_end;
  }
  return {ParseStatus::kComplete, end + 1};
}

Parsed RequestParser::Malformed(std::string_view why) {
  error_ = "ERR Protocol error: " + std::string(why);
  return {ParseStatus::kMalformed};
}

}  // namespace thermos::resp
