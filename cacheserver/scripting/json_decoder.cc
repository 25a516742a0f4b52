#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <cstring>
#include <optional>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "cacheserver/scripting/json.h"
#include "cacheserver/scripting/text_builder.h"

namespace thermos::scripting {
namespace {

// Whether the text begins with a number that strtod reads and JSON forbids.
bool IsNonstandardNumber(std::string_view text) {
  if (text.starts_with('+')) return true;
  if (text.starts_with('-')) text.remove_prefix(1);
  if (text.size() > 1 && text[0] == '0') {
    return absl::ascii_tolower(text[1]) == 'x' || absl::ascii_isdigit(text[1]);
  }
  const absl::string_view start(text.data(), text.size());
  return absl::StartsWithIgnoreCase(start, "inf") || absl::StartsWithIgnoreCase(start, "nan");
}

void AppendUtf8(uint32_t code, TextBuilder& out) {
  if (code < 0x80) return out.Append(static_cast<char>(code));
  int following = code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  out.Append(static_cast<char>((0xFF80 >> following) | (code >> (6 * following))));
  while (following-- > 0) out.Append(static_cast<char>(0x80 | ((code >> (6 * following)) & 0x3F)));
}

class JsonDecoder {
 public:
  // `text` is a Lua string, so a zero byte follows it. Any zero byte ends the input.
  JsonDecoder(lua_State* lua, const JsonSettings& settings, std::string_view text)
      : lua_(lua), budget_(Budget::Of(lua)), settings_(settings), text_(text) {}

  void Decode() {
    PushValue(0);
    if (SkipSpace() != '\0') Unexpected("the end");
  }

 private:
  char Peek(size_t ahead = 0) const { return at_ + ahead < text_.size() ? text_[at_ + ahead] : 0; }

  char SkipSpace() {
    for (; Peek() == ' ' || Peek() == '\n' || Peek() == '\r' || Peek() == '\t'; ++at_) {
      budget_.Work(1);
    }
    return Peek();
  }

  bool Skip(std::string_view word) {
    if (!text_.substr(at_).starts_with(word)) return false;
    at_ += word.size();
    return true;
  }

  bool SkipMark(char mark) {
    if (SkipSpace() != mark) return false;
    ++at_;
    return true;
  }

  void PushValue(int depth) {
    budget_.Step();
    if (SkipMark('[')) return PushArray(depth + 1);
    if (SkipMark('{')) return PushObject(depth + 1);
    if (PushScalar("value") == nullptr) Unexpected("value");
  }

  void PushTable(int depth) {
    if (depth > std::min(settings_.decode_max_depth, kMaxNesting) || lua_checkstack(lua_, 4) == 0) {
      Raise(lua_, "Found too many nested data structures (%d) at character %d", depth,
            static_cast<int>(at_));
    }
    lua_newtable(lua_);
  }

  void PushArray(int depth) {
    PushTable(depth);
    if (SkipMark(']')) return;
    int length = 0;
    do {
      PushValue(depth);
      lua_rawseti(lua_, -2, ++length);
    } while (SkipMark(','));
    if (!SkipMark(']')) Unexpected("comma or array end");
  }

  void PushObject(int depth) {
    PushTable(depth);
    if (SkipMark('}')) return;
    do {
      if (SkipSpace() != '"') Unexpected("object key string");
      PushString("object key string");
      if (!SkipMark(':')) Unexpected("colon");
      PushValue(depth);
      lua_rawset(lua_, -3);
    } while (SkipMark(','));
    if (!SkipMark('}')) Unexpected("comma or object end");
  }

  // Returns the name that errors have for the token, or null if no scalar begins here.
  const char* PushScalar(const char* expected) {
    const char first = Peek();
    if (first == '"') {
      PushString(expected);
      return "T_STRING";
    }
    if (Skip("true") || Skip("false")) {
      lua_pushboolean(lua_, first == 't' ? 1 : 0);
      return "T_BOOLEAN";
    }
    if (Skip("null")) {
      lua_pushlightuserdata(lua_, nullptr);
      return "T_NULL";
    }
    const bool is_nonstandard = IsNonstandardNumber(text_.substr(at_));
    const bool is_allowed = !is_nonstandard || settings_.decode_invalid_numbers != 0;
    if (first != '-' && !absl::ascii_isdigit(first) && !(is_nonstandard && is_allowed)) {
      return nullptr;
    }
    const char* const start = &text_[at_];
    char* end = nullptr;
    lua_pushnumber(lua_, std::strtod(start, &end));
    if (end == start || !is_allowed) Fail(expected, "invalid number", at_);
    at_ += end - start;
    return "T_NUMBER";
  }

  void PushString(const char* expected) {
    ++at_;
    TextBuilder unescaped(lua_);
    while (true) {
      const std::string_view plain = text_.substr(at_, std::strcspn(text_.data() + at_, "\"\\"));
      at_ += plain.size();
      if (Peek() == '\0') Fail(expected, "unexpected end of string", at_);
      const bool is_last = Skip("\"");
      if (is_last && unescaped.size() == 0) return PushText(lua_, plain);
      unescaped.Append(plain);
      if (is_last) break;
      ReadEscape(expected, unescaped);
    }
    unescaped.Push();
  }

  void ReadEscape(const char* expected, TextBuilder& out) {
    constexpr std::string_view kLetters = "\"\\/bfnrt";
    constexpr std::string_view kEscaped = "\"\\/\b\f\n\r\t";
    const size_t start = at_;
    if (Peek(1) == 'u') {
      const std::optional<uint32_t> code = ReadCodePoint();
      if (!code) Fail(expected, "invalid unicode escape code", start);
      return AppendUtf8(*code, out);
    }
    const size_t known = kLetters.find(Peek(1));
    if (known == std::string_view::npos) Fail(expected, "invalid escape code", start);
    out.Append(kEscaped[known]);
    at_ += 2;
  }

  std::optional<uint32_t> ReadCodePoint() {
    const std::optional<uint32_t> high = ReadCodeUnit();
    if (!high || *high < 0xD800 || *high > 0xDFFF) return high;
    const std::optional<uint32_t> low = ReadCodeUnit();
    if (*high >= 0xDC00 || !low || *low < 0xDC00 || *low > 0xDFFF) return std::nullopt;
    return 0x10000 + ((*high - 0xD800) << 10) + (*low - 0xDC00);
  }

  std::optional<uint32_t> ReadCodeUnit() {
    if (!Skip("\\u") || text_.size() - at_ < 4) return std::nullopt;
    const char* const digits = &text_[at_];
    uint32_t unit = 0;
    if (std::from_chars(digits, digits + 4, unit, 16).ptr != digits + 4) return std::nullopt;
    at_ += 4;
    return unit;
  }

  [[noreturn]] void Unexpected(const char* expected) {
    const size_t start = at_;
    for (const char* mark : {"{T_OBJ_BEGIN", "}T_OBJ_END", "[T_ARR_BEGIN", "]T_ARR_END", ":T_COLON",
                             ",T_COMMA", "\0T_END"}) {
      if (Peek() == mark[0]) Fail(expected, mark + 1, start);
    }
    const char* const found = PushScalar(expected);
    Fail(expected, found != nullptr ? found : "invalid token", start);
  }

  [[noreturn]] void Fail(const char* expected, const char* found, size_t offset) {
    Raise(lua_, "Expected %s but found %s at character %d", expected, found,
          static_cast<int>(offset + 1));
  }

  lua_State* lua_;
  Budget& budget_;
  const JsonSettings& settings_;
  std::string_view text_;
  size_t at_ = 0;
};

}  // namespace

void DecodeJson(lua_State* lua, const JsonSettings& settings) {
  const std::string_view text = CheckText(lua, 1);
  if (text.size() >= 2 && (text[0] == '\0' || text[1] == '\0')) {
    Raise(lua, "JSON parser does not support UTF-16 or UTF-32");
  }
  JsonDecoder(lua, settings, text).Decode();
}

}  // namespace thermos::scripting
