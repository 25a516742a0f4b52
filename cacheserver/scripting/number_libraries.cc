// The changes to `math` and `bit`.
#include <algorithm>
#include <cmath>

#include "cacheserver/scripting/budget.h"
#include "cacheserver/scripting/libraries.h"
#include "cacheserver/scripting/run_state.h"

namespace thermos::scripting {
namespace {

int RandomNumber(lua_State* lua) {
  const uint64_t high_bits = ContextOf<RunState>(lua).random() >> 17;
  const double fraction = static_cast<double>(high_bits % INT32_MAX) / INT32_MAX;
  const int count = lua_gettop(lua);
  if (count > 2) Raise(lua, "wrong number of arguments");
  if (count == 0) {
    lua_pushnumber(lua, fraction);
    return 1;
  }
  const double low = count == 2 ? luaL_checkint(lua, 1) : 1;
  const double high = luaL_checkint(lua, count);
  luaL_argcheck(lua, low <= high, count, "interval is empty");
  lua_pushnumber(lua, std::floor(fraction * (high - low + 1)) + low);
  return 1;
}

int SeedRandom(lua_State* lua) {
  ContextOf<RunState>(lua).random = SeededRand48(luaL_checkint(lua, 1));
  return 0;
}

// The library overruns its buffer for a width of -2^31.
int ToHex(lua_State* lua) {
  if (lua_isnumber(lua, 2) != 0) {
    const double width = lua_tonumber(lua, 2);
    lua_pushnumber(lua, std::isnan(width) ? 0 : std::clamp(width, -8.0, 8.0));
    lua_replace(lua, 2);
  }
  return CallWrapped(lua);
}

}  // namespace

int CallWithNumbers(lua_State* lua) {
  Budget& budget = Budget::Of(lua);
  const int count = lua_gettop(lua);
  budget.Work(count);
  for (int i = 1; i <= count; ++i) {
    if (lua_type(lua, i) != LUA_TSTRING) continue;
    budget.Work(lua_objlen(lua, i));
    if (lua_isnumber(lua, i) == 0) break;
    lua_pushnumber(lua, lua_tonumber(lua, i));
    lua_replace(lua, i);
  }
  return CallWrapped(lua);
}

void RestrictMath(lua_State* lua, RunState& run) {
  SetFunctions(lua, {{"random", RandomNumber}, {"randomseed", SeedRandom}}, &run);
  WrapFunctions(lua, {{"min", CallWithNumbers}, {"max", CallWithNumbers}});
}

void RestrictBit(lua_State* lua) {
  WrapFunctions(lua, {{"tohex", ToHex},
                      {"band", CallWithNumbers},
                      {"bor", CallWithNumbers},
                      {"bxor", CallWithNumbers}});
}

}  // namespace thermos::scripting
