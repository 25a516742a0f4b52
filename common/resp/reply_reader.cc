#include "common/resp/reply_reader.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "common/base/decimal.h"
#include "common/resp/limits.h"

namespace thermos::resp {
namespace {

using Type = ReplyToken::Type;

// Far above any real length, and low enough that a sum of them cannot overflow.
constexpr int64_t kMaxLength = int64_t{1} << 32;

ParseStatus ParseToken(std::string_view input, ReplyToken& token) {
  const size_t end = input.substr(0, kMaxInlineBytes).find("\r\n", 1);
  if (end == std::string_view::npos) {
    return input.size() < kMaxInlineBytes ? ParseStatus::kIncomplete : ParseStatus::kMalformed;
  }
  const char kind = input[0];
  token = {.text = input.substr(1, end - 1), .encoded = input.substr(0, end + 2)};
  if (kind == '+' || kind == '-' || kind == '_') {
    token.type = kind == '+' ? Type::kStatus : kind == '-' ? Type::kError : Type::kNull;
    return ParseStatus::kComplete;
  }
  if (kind == ',' || kind == '(') {
    token.type = kind == ',' ? Type::kDouble : Type::kBulk;
    return ParseStatus::kComplete;
  }
  if (kind == '#') {
    token = {Type::kInteger, {}, token.text == "t" ? 1 : 0, token.encoded};
    return ParseStatus::kComplete;
  }
  const std::optional<int64_t> number = ParseDecimal(token.text);
  if (!number) return ParseStatus::kMalformed;
  token.text = {};
  if (kind == ':') {
    token.type = Type::kInteger;
    token.number = *number;
    return ParseStatus::kComplete;
  }
  const bool is_aggregate = kind == '*' || kind == '~' || kind == '>' || kind == '%';
  if ((!is_aggregate && kind != '$' && kind != '=') || *number < -1 || *number > kMaxLength) {
    return ParseStatus::kMalformed;
  }
  if (*number == -1) return ParseStatus::kComplete;
  if (is_aggregate) {
    token.type = kind == '%' ? Type::kMap : Type::kArray;
    token.number = *number;
    return ParseStatus::kComplete;
  }
  const size_t bytes = token.encoded.size() + *number + 2;
  if (input.size() < bytes) return ParseStatus::kIncomplete;
  token.type = Type::kBulk;
  token.text = input.substr(token.encoded.size(), *number);
  if (kind == '=') token.text.remove_prefix(std::min(token.text.size(), sizeof "txt:" - 1));
  token.encoded = input.substr(0, bytes);
  return token.encoded.ends_with("\r\n") ? ParseStatus::kComplete : ParseStatus::kMalformed;
}

}  // namespace

Parsed ReplyFramer::Frame(std::string_view input) {
  for (; missing_ > 0; --missing_) {
    ReplyToken token;
    const ParseStatus status = ParseToken(input.substr(checked_), token);
    if (status != ParseStatus::kComplete) return {status};
    if (missing_ > kMaxLength) return {ParseStatus::kMalformed};
    checked_ += token.encoded.size();
    if (token.type == Type::kArray) missing_ += token.number;
    if (token.type == Type::kMap) missing_ += 2 * token.number;
  }
  missing_ = 1;
  return {ParseStatus::kComplete, std::exchange(checked_, 0)};
}

ReplyToken ReplyReader::Next() {
  ReplyToken token;
  if (ParseToken(rest_, token) != ParseStatus::kComplete) {
    rest_ = {};
    return {};
  }
  rest_.remove_prefix(token.encoded.size());
  return token;
}

std::string_view ReplyReader::NextWhole() {
  const Parsed parsed = ReplyFramer().Frame(rest_);
  if (parsed.status != ParseStatus::kComplete) {
    rest_ = {};
    return "$-1\r\n";
  }
  const std::string_view whole = rest_.substr(0, parsed.bytes);
  rest_.remove_prefix(parsed.bytes);
  return whole;
}

}  // namespace thermos::resp
