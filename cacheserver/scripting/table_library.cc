// The table functions, with their loops counted. A table with few entries can have a huge length.
#include <algorithm>

#include "cacheserver/scripting/libraries.h"
#include "cacheserver/scripting/read_only.h"
#include "cacheserver/scripting/text_builder.h"

namespace thermos::scripting {
namespace {

int CheckedLength(lua_State* lua) {
  luaL_checktype(lua, 1, LUA_TTABLE);
  // The length after an insertion must fit too.
  return static_cast<int>(std::min<size_t>(lua_objlen(lua, 1), INT_MAX - 1));
}

void MoveElement(lua_State* lua, Budget& budget, int from, int to) {
  budget.Step();
  lua_rawgeti(lua, 1, from);
  lua_rawseti(lua, 1, to);
}

int InsertElement(lua_State* lua) {
  const int end = CheckedLength(lua) + 1;
  const int count = lua_gettop(lua);
  if (count != 2 && count != 3) Raise(lua, "wrong number of arguments to 'insert'");
  const int place = count == 2 ? end : luaL_checkint(lua, 2);
  CheckWritable(lua, 1);
  Budget& budget = Budget::Of(lua);
  for (int i = end; i > place; --i) MoveElement(lua, budget, i - 1, i);
  lua_rawseti(lua, 1, place);
  return 0;
}

int RemoveElement(lua_State* lua) {
  const int last = CheckedLength(lua);
  const int place = luaL_optint(lua, 2, last);
  if (place < 1 || place > last) return 0;
  lua_rawgeti(lua, 1, place);
  Budget& budget = Budget::Of(lua);
  for (int i = place; i < last; ++i) MoveElement(lua, budget, i + 1, i);
  lua_pushnil(lua);
  lua_rawseti(lua, 1, last);
  return 1;
}

int ConcatElements(lua_State* lua) {
  const std::string_view separator = lua_isnoneornil(lua, 2) ? "" : CheckText(lua, 2);
  const int length = CheckedLength(lua);
  const int64_t first = luaL_optint(lua, 3, 1);
  const int64_t last = luaL_optint(lua, 4, length);
  Budget& budget = Budget::Of(lua);
  TextBuilder text(lua);
  for (int64_t i = first; i <= last; ++i) {
    budget.Step();
    lua_rawgeti(lua, 1, static_cast<int>(i));
    if (lua_isstring(lua, -1) == 0) {
      Raise(lua, "invalid value (%s) at index %d in table for 'concat'", luaL_typename(lua, -1),
            static_cast<int>(i));
    }
    text.Append(ToText(lua, -1));
    lua_pop(lua, 1);
    if (i < last) text.Append(separator);
  }
  return text.Push();
}

int CountedLessThan(lua_State* lua) {
  Budget::Of(lua).Step();
  lua_pushboolean(lua, lua_lessthan(lua, 1, 2));
  return 1;
}

int CountedCallback(lua_State* lua) {
  Budget::Of(lua).Step();
  lua_pushvalue(lua, lua_upvalueindex(1));
  lua_insert(lua, 1);
  lua_call(lua, 2, 1);
  return 1;
}

// The hook counts a callback that is written in Lua, but not one from a library.
int CallWithCallback(lua_State* lua) {
  if (lua_iscfunction(lua, 2) != 0) {
    lua_settop(lua, 2);
    lua_pushcclosure(lua, CountedCallback, 1);
  }
  return CallWrapped(lua);
}

int ForEachEntry(lua_State* lua) {
  UnwrapView(lua, 1);
  return CallWithCallback(lua);
}

// Lua's own sort decides the order of equal elements, as it does in Redis.
int SortElements(lua_State* lua) {
  if (!lua_istable(lua, 1) || !lua_isnoneornil(lua, 2)) return CallWithCallback(lua);
  lua_settop(lua, 1);
  lua_pushcfunction(lua, CountedLessThan);
  return CallWrapped(lua);
}

}  // namespace

void RestrictTable(lua_State* lua) {
  SetFunctions(lua,
               {{"insert", InsertElement}, {"remove", RemoveElement}, {"concat", ConcatElements}});
  WrapFunctions(
      lua, {{"sort", SortElements}, {"foreach", ForEachEntry}, {"foreachi", CallWithCallback}});
}

}  // namespace thermos::scripting
