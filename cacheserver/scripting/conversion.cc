#include "cacheserver/scripting/conversion.h"

#include <algorithm>
#include <cstdlib>
#include <string>

#include "cacheserver/scripting/budget.h"
#include "common/resp/reply_reader.h"

namespace thermos::scripting {
namespace {

constexpr size_t kMaxLineBytes = resp::kMaxInlineBytes / 4;

std::string_view WithoutFinalLineBreaks(std::string_view text) {
  return text.substr(0, text.find_last_not_of("\r\n") + 1);
}

// Replaces the value on top of the stack with a table that has it as its one field.
void WrapInTable(lua_State* lua, const char* field) {
  lua_createtable(lua, 0, 1);
  lua_insert(lua, -2);
  lua_setfield(lua, -2, field);
}

void PushNextReply(lua_State* lua, resp::ReplyReader& reader);

// For a map or a set.
void PushEntries(lua_State* lua, resp::ReplyReader& reader, int64_t count, bool has_values) {
  lua_newtable(lua);
  for (int64_t i = 0; i < count; ++i) {
    PushNextReply(lua, reader);
    has_values ? PushNextReply(lua, reader) : lua_pushboolean(lua, 1);
    lua_rawset(lua, -3);
  }
  WrapInTable(lua, has_values ? "map" : "set");
}

void PushNextReply(lua_State* lua, resp::ReplyReader& reader) {
  using Type = resp::ReplyToken::Type;
  Budget::Of(lua).Step();
  const resp::ReplyToken token = reader.Next();
  switch (token.type) {
    case Type::kInteger:
      return lua_pushnumber(lua, static_cast<double>(token.number));
    case Type::kNull:
      return token.encoded.starts_with('_') ? lua_pushnil(lua) : lua_pushboolean(lua, 0);
    case Type::kBulk:
      PushText(lua, token.text);
      if (!token.encoded.starts_with('=')) return;
      WrapInTable(lua, "string");
      lua_pushliteral(lua, "txt");
      lua_setfield(lua, -2, "format");
      return WrapInTable(lua, "verbatim_string");
    case Type::kStatus:
      PushText(lua, token.text);
      return WrapInTable(lua, "ok");
    case Type::kError:
      return PushErrorTable(lua, token.text);
    case Type::kDouble:
      // The line break after the text ends the number.
      lua_pushnumber(lua, std::strtod(token.encoded.data() + 1, nullptr));
      return WrapInTable(lua, "double");
    case Type::kMap:
    case Type::kArray:
      luaL_checkstack(lua, 6, "in a command's reply");
      if (token.type == Type::kMap || token.encoded.starts_with('~')) {
        return PushEntries(lua, reader, token.number, token.type == Type::kMap);
      }
      lua_createtable(lua, static_cast<int>(token.number), 0);
      for (int i = 1; i <= token.number; ++i) {
        PushNextReply(lua, reader);
        lua_rawseti(lua, -2, i);
      }
  }
}

class ValueWriter {
 public:
  ValueWriter(lua_State* lua, bool script_uses_resp3, resp::ReplyWriter& out)
      : lua_(lua), budget_(Budget::Of(lua)), script_uses_resp3_(script_uses_resp3), out_(out) {}

  // Writes the value on top of the stack, and pops it.
  void Write(int depth) {
    const int value = lua_gettop(lua_);
    budget_.Step();
    switch (lua_type(lua_, value)) {
      case LUA_TSTRING:
        out_.Bulk(CountedText());
        break;
      case LUA_TNUMBER:
        out_.Integer(ToInt64(lua_tonumber(lua_, value)));
        break;
      case LUA_TBOOLEAN:
        WriteBoolean(lua_toboolean(lua_, value) != 0);
        break;
      case LUA_TTABLE:
        WriteTable(value, depth + 1);
        break;
      default:
        out_.Null();
    }
    lua_settop(lua_, value - 1);
  }

 private:
  bool client_uses_resp3() const { return out_.protocol() == resp::Protocol::kResp3; }

  // The string on top of the stack.
  std::string_view CountedText() {
    const std::string_view text = ToText(lua_, -1);
    budget_.WorkOnBytes(text.size());
    return text;
  }

  // Pushes the field only if it has that type.
  bool PushField(int table, std::string_view name, int type) {
    if (PushRawField(lua_, table, name) == type) return true;
    lua_pop(lua_, 1);
    return false;
  }

  void WriteBoolean(bool value) {
    if (!script_uses_resp3_) return value ? out_.Integer(1) : out_.Null();
    if (!client_uses_resp3()) return out_.Integer(value ? 1 : 0);
    out_.Encoded(value ? "#t\r\n" : "#f\r\n");
  }

  void WriteTable(int table, int depth) {
    if (depth > kMaxNesting || lua_checkstack(lua_, 6) == 0) {
      return out_.Error("ERR reached lua stack limit");
    }
    if (PushField(table, "err", LUA_TSTRING)) {
      return out_.Error(WithoutFinalLineBreaks(LineText(CountedText())));
    }
    if (PushField(table, "ok", LUA_TSTRING)) return out_.Status(LineText(CountedText()));
    if (PushField(table, "double", LUA_TNUMBER)) return out_.Double(lua_tonumber(lua_, -1));
    if (PushField(table, "big_number", LUA_TSTRING)) return WriteBigNumber();
    if (PushField(table, "verbatim_string", LUA_TTABLE) && WriteVerbatim()) return;
    if (PushField(table, "map", LUA_TTABLE)) return WriteEntries(true, depth);
    if (PushField(table, "set", LUA_TTABLE)) return WriteEntries(false, depth);
    WriteArray(table, depth);
  }

  void WriteBigNumber() {
    std::string digits(CountedText().substr(0, kMaxLineBytes));
    std::ranges::replace_if(digits, [](char c) { return c == '\r' || c == '\n'; }, ' ');
    client_uses_resp3() ? out_.Encoded("(" + digits + "\r\n") : out_.Bulk(digits);
  }

  // Returns false if the table on top of the stack lacks a field.
  bool WriteVerbatim() {
    const int table = lua_gettop(lua_);
    if (!PushField(table, "format", LUA_TSTRING) || !PushField(table, "string", LUA_TSTRING)) {
      lua_settop(lua_, table - 1);
      return false;
    }
    const std::string_view text = CountedText();
    if (!client_uses_resp3()) {
      out_.Bulk(text);
      return true;
    }
    std::string format(BeforeNul(ToText(lua_, -2).substr(0, 3)));
    format.resize(3, ' ');
    out_.Encoded("=" + std::to_string(text.size() + 4) + "\r\n" + format + ":");
    out_.Encoded(text);
    out_.Encoded("\r\n");
    return true;
  }

  // A map or a set has an entry for each key of the table on top of the stack.
  void WriteEntries(bool has_values, int depth) {
    const int table = lua_gettop(lua_);
    size_t count = 0;
    for (lua_pushnil(lua_); lua_next(lua_, table) != 0; lua_pop(lua_, 1)) {
      budget_.Step();
      ++count;
    }
    has_values ? out_.Map(count) : out_.Set(count);
    for (lua_pushnil(lua_); !out_.is_too_large() && lua_next(lua_, table) != 0; --count) {
      lua_pushvalue(lua_, -2);
      Write(depth);
      has_values ? Write(depth) : lua_pop(lua_, 1);
    }
    // The collector may have taken entries from a weak table since they were counted.
    for (count *= has_values ? 2 : 1; count > 0 && !out_.is_too_large(); --count) out_.Null();
  }

  // An array ends before its first nil.
  void WriteArray(int table, int depth) {
    int count = 0;
    for (lua_rawgeti(lua_, table, 1); !lua_isnil(lua_, -1); lua_rawgeti(lua_, table, count + 1)) {
      lua_pop(lua_, 1);
      budget_.Step();
      ++count;
    }
    out_.Array(count);
    for (int i = 1; i <= count && !out_.is_too_large(); ++i) {
      lua_rawgeti(lua_, table, i);
      Write(depth);
    }
  }

  lua_State* lua_;
  Budget& budget_;
  bool script_uses_resp3_;
  resp::ReplyWriter& out_;
};

}  // namespace

void PushReply(lua_State* lua, std::string_view reply) {
  resp::ReplyReader reader(reply);
  PushNextReply(lua, reader);
}

void PushErrorTable(lua_State* lua, std::string_view text) {
  text = LineText(text);
  const size_t space = text.find(' ');
  const bool has_code = space != std::string_view::npos;
  std::string_view message = WithoutFinalLineBreaks(has_code ? text.substr(space + 1) : text);
  message.remove_prefix(std::min(message.find_first_not_of("\r\n"), message.size()));
  PushText(lua, has_code ? text.substr(0, space + 1) : "ERR ");
  PushText(lua, message);
  lua_concat(lua, 2);
  WrapInTable(lua, "err");
}

void WriteReply(lua_State* lua, bool script_uses_resp3, resp::ReplyWriter& out) {
  ValueWriter(lua, script_uses_resp3, out).Write(0);
}

std::string_view LineText(std::string_view text) {
  return BeforeNul(text.substr(0, kMaxLineBytes));
}

}  // namespace thermos::scripting
