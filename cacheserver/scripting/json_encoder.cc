#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "cacheserver/scripting/json.h"
#include "cacheserver/scripting/text_builder.h"

namespace thermos::scripting {
namespace {

class JsonEncoder {
 public:
  JsonEncoder(lua_State* lua, const JsonSettings& settings)
      : lua_(lua), budget_(Budget::Of(lua)), settings_(settings), out_(lua) {}

  void Encode() {
    WriteValue(0);
    out_.Push();
  }

 private:
  // Writes the value on top of the stack, and pops it.
  void WriteValue(int depth) {
    budget_.Step();
    switch (lua_type(lua_, -1)) {
      case LUA_TSTRING:
        WriteString(ToText(lua_, -1));
        break;
      case LUA_TNUMBER:
        WriteNumber(lua_tonumber(lua_, -1));
        break;
      case LUA_TBOOLEAN:
        out_.Append(lua_toboolean(lua_, -1) != 0 ? "true" : "false");
        break;
      case LUA_TTABLE:
        WriteTable(depth + 1);
        break;
      case LUA_TNIL:
      case LUA_TLIGHTUSERDATA:
        out_.Append("null");
        break;
      default:
        Refuse(luaL_typename(lua_, -1), "type not supported");
    }
    lua_pop(lua_, 1);
  }

  void WriteString(std::string_view text) {
    constexpr std::string_view kEscaped = "\"\\/\b\f\n\r\t";
    constexpr std::string_view kLetters = "\"\\/bfnrt";
    constexpr std::string_view kHexDigits = "0123456789abcdef";
    out_.Append('"');
    for (const unsigned char byte : text) {
      if (byte >= ' ' && byte != 0x7F && byte != '"' && byte != '\\' && byte != '/') {
        out_.Append(static_cast<char>(byte));
      } else if (const size_t known = kEscaped.find(byte); known != std::string_view::npos) {
        out_.Append('\\');
        out_.Append(kLetters[known]);
      } else {
        out_.Append("\\u00");
        out_.Append(kHexDigits[byte >> 4]);
        out_.Append(kHexDigits[byte & 15]);
      }
    }
    out_.Append('"');
  }

  void WriteNumber(double number) {
    if (!std::isfinite(number)) {
      if (settings_.encode_invalid_numbers == 0) Refuse("number", "must not be NaN or Inf");
      if (settings_.encode_invalid_numbers == JsonSettings::kAsNull) return out_.Append("null");
      if (std::isnan(number)) return out_.Append("nan");
    }
    std::array<char, 32> text;
    const std::to_chars_result end = std::to_chars(
        text.begin(), text.end(), number, std::chars_format::general, settings_.number_precision);
    out_.Append({text.data(), end.ptr});
  }

  void WriteTable(int depth) {
    if (depth > std::min(settings_.encode_max_depth, kMaxNesting) || lua_checkstack(lua_, 4) == 0) {
      Raise(lua_, "Cannot serialise, excessive nesting (%d)", depth);
    }
    const int length = ArrayLength();
    if (length == 0) return WriteObject(depth);
    for (int i = 0; i < length; ++i) {
      out_.Append(i == 0 ? '[' : ',');
      lua_rawgeti(lua_, -1, i + 1);
      WriteValue(depth);
    }
    out_.Append(']');
  }

  void WriteObject(int depth) {
    out_.Append('{');
    const size_t start = out_.size();
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0;) {
      if (out_.size() > start) out_.Append(',');
      if (lua_type(lua_, -2) == LUA_TSTRING) {
        WriteString(ToText(lua_, -2));
      } else if (lua_type(lua_, -2) == LUA_TNUMBER) {
        out_.Append('"');
        WriteNumber(lua_tonumber(lua_, -2));
        out_.Append('"');
      } else {
        Refuse(luaL_typename(lua_, -2), "table key must be a number or string");
      }
      out_.Append(':');
      WriteValue(depth);
    }
    out_.Append('}');
  }

  // 0 if the table on top of the stack is to be an object.
  int ArrayLength() {
    double highest = 0;
    double count = 0;
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0; ++count) {
      budget_.Step();
      lua_pop(lua_, 1);
      const double key = lua_type(lua_, -1) == LUA_TNUMBER ? lua_tonumber(lua_, -1) : 0;
      if (key < 1 || key > INT_MAX || key != std::floor(key)) {
        lua_pop(lua_, 1);
        return 0;
      }
      highest = std::max(highest, key);
    }
    if (settings_.sparse_ratio == 0 || highest <= count * settings_.sparse_ratio ||
        highest <= settings_.sparse_safe_length) {
      return static_cast<int>(highest);
    }
    if (settings_.sparse_as_object == 0) Refuse("table", "excessively sparse array");
    return 0;
  }

  [[noreturn]] void Refuse(const char* type, const char* reason) {
    Raise(lua_, "Cannot serialise %s: %s", type, reason);
  }

  lua_State* lua_;
  Budget& budget_;
  const JsonSettings& settings_;
  TextBuilder out_;
};

}  // namespace

void EncodeJson(lua_State* lua, const JsonSettings& settings) {
  JsonEncoder(lua, settings).Encode();
}

}  // namespace thermos::scripting
