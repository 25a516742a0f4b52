// The string functions without patterns, with their loops counted.
#include <algorithm>
#include <array>

#include "absl/strings/ascii.h"
#include "cacheserver/scripting/libraries.h"
#include "cacheserver/scripting/text_builder.h"

namespace thermos::scripting {
namespace {

// Returns the string of `size` bytes that has `byte_at(i)` at each place i.
template <typename Function>
int GenerateText(lua_State* lua, size_t size, Function byte_at) {
  TextBuilder result(lua);
  result.Reserve(size);
  std::array<char, 1024> piece;
  for (size_t done = 0; done < size; done += piece.size()) {
    const size_t count = std::min(piece.size(), size - done);
    for (size_t i = 0; i < count; ++i) piece[i] = byte_at(done + i);
    result.Append({piece.data(), count});
  }
  return result.Push();
}

int UpperCase(lua_State* lua) {
  const std::string_view text = CheckText(lua, 1);
  return GenerateText(lua, text.size(), [&](size_t i) { return absl::ascii_toupper(text[i]); });
}

int LowerCase(lua_State* lua) {
  const std::string_view text = CheckText(lua, 1);
  return GenerateText(lua, text.size(), [&](size_t i) { return absl::ascii_tolower(text[i]); });
}

int Reversed(lua_State* lua) {
  const std::string_view text = CheckText(lua, 1);
  return GenerateText(lua, text.size(), [&](size_t i) { return text[text.size() - 1 - i]; });
}

int Repeated(lua_State* lua) {
  const std::string_view text = CheckText(lua, 1);
  const size_t count = std::max(luaL_checkint(lua, 2), 0);
  size_t size = 0;
  if (__builtin_mul_overflow(text.size(), count, &size)) size = SIZE_MAX;
  TextBuilder result(lua);
  result.Reserve(size);
  if (size > 0) result.Append(text);
  while (result.size() < size) result.Append(result.view().substr(0, size - result.size()));
  return result.Push();
}

int BytesOfText(lua_State* lua) {
  const int count = CallWrapped(lua);
  Budget::Of(lua).Work(count);
  return count;
}

// Gives Lua's function one conversion at a time.
int FormatInPieces(lua_State* lua) {
  std::string_view rest = CheckText(lua, 1);
  const int count = lua_gettop(lua);
  Budget& budget = Budget::Of(lua);
  TextBuilder result(lua);
  for (int argument = 2;;) {
    const size_t percent = rest.find('%');
    result.Append(rest.substr(0, percent));
    if (percent == std::string_view::npos) return result.Push();
    rest.remove_prefix(percent);
    const size_t letter = std::min(rest.find_first_not_of("-+ #.0123456789", 1), rest.size() - 1);
    const std::string_view conversion = rest.substr(0, letter + 1);
    rest.remove_prefix(conversion.size());
    if (conversion == "%%") {
      result.Append('%');
      continue;
    }
    luaL_argcheck(lua, argument <= count, argument, "no value");
    lua_pushvalue(lua, lua_upvalueindex(1));
    PushText(lua, conversion);
    lua_pushvalue(lua, argument++);
    lua_call(lua, 2, 1);
    budget.Step();
    result.Append(ToText(lua, -1));
    lua_pop(lua, 1);
  }
}

int FormatText(lua_State* lua) {
  constexpr size_t kWorkPerConversion = 100;
  constexpr size_t kMostWorkAtOnce = 50'000;
  size_t work = 0;
  for (int i = lua_gettop(lua); i > 0; --i) {
    work += kWorkPerConversion + (lua_type(lua, i) == LUA_TSTRING ? lua_objlen(lua, i) : 0);
  }
  if (work > kMostWorkAtOnce) return FormatInPieces(lua);
  Budget::Of(lua).Work(work);
  return CallWrapped(lua);
}

}  // namespace

void RestrictString(lua_State* lua) {
  SetFunctions(
      lua, {{"upper", UpperCase}, {"lower", LowerCase}, {"reverse", Reversed}, {"rep", Repeated}});
  WrapFunctions(lua, {{"byte", BytesOfText}, {"char", CallWithNumbers}, {"format", FormatText}});
  RestrictPatterns(lua);
}

}  // namespace thermos::scripting
