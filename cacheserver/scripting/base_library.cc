// The base functions that must respect read-only tables, or show nothing of other runs.
#include <array>
#include <cstdio>

#include "cacheserver/scripting/compiler.h"
#include "cacheserver/scripting/libraries.h"
#include "cacheserver/scripting/read_only.h"
#include "cacheserver/scripting/run_state.h"
#include "cacheserver/scripting/text_builder.h"

namespace thermos::scripting {
namespace {

constexpr const char* kObjectNames = "object names";

int WriteRaw(lua_State* lua) {
  CheckWritable(lua, 1);
  return CallWrapped(lua);
}

int ReadRaw(lua_State* lua) {
  UnwrapView(lua, 1);
  return CallWrapped(lua);
}

int Next(lua_State* lua) {
  luaL_checktype(lua, 1, LUA_TTABLE);
  lua_settop(lua, 2);
  UnwrapView(lua, 1);
  if (lua_next(lua, 1) != 0) return 2;
  lua_pushnil(lua);
  return 1;
}

// Its upvalue is `next`.
int Pairs(lua_State* lua) {
  luaL_checktype(lua, 1, LUA_TTABLE);
  lua_pushvalue(lua, lua_upvalueindex(1));
  lua_pushvalue(lua, 1);
  lua_pushnil(lua);
  return 3;
}

int Unpack(lua_State* lua) {
  luaL_checktype(lua, 1, LUA_TTABLE);
  const int64_t first = luaL_optint(lua, 2, 1);
  const int64_t last = luaL_optint(lua, 3, lua_objlen(lua, 1));
  if (first > last) return 0;
  const int64_t count = last - first + 1;
  if (count > LUAI_MAXCSTACK || lua_checkstack(lua, static_cast<int>(count)) == 0) {
    Raise(lua, "too many results to unpack");
  }
  Budget& budget = Budget::Of(lua);
  for (int64_t i = first; i <= last; ++i) {
    budget.Step();
    lua_rawgeti(lua, 1, static_cast<int>(i));
  }
  return static_cast<int>(count);
}

// Returns the number of the object at index 1. Each run numbers objects in the order in which it
// first asks.
int ObjectNumber(lua_State* lua, RunState& run) {
  if (run.named_objects == 0) {
    lua_newtable(lua);
    lua_setfield(lua, LUA_REGISTRYINDEX, kObjectNames);
  }
  lua_getfield(lua, LUA_REGISTRYINDEX, kObjectNames);
  lua_pushvalue(lua, 1);
  lua_rawget(lua, -2);
  if (!lua_isnil(lua, -1)) return static_cast<int>(lua_tointeger(lua, -1));
  lua_pushvalue(lua, 1);
  lua_pushinteger(lua, ++run.named_objects);
  lua_rawset(lua, -4);
  return run.named_objects;
}

int ToString(lua_State* lua) {
  luaL_checkany(lua, 1);
  if (luaL_callmeta(lua, 1, "__tostring") != 0) return 1;
  lua_settop(lua, 1);
  switch (lua_type(lua, 1)) {
    case LUA_TNUMBER:
    case LUA_TSTRING:
      ToText(lua, 1);
      break;
    case LUA_TNIL:
      lua_pushliteral(lua, "nil");
      break;
    case LUA_TBOOLEAN:
      lua_pushstring(lua, lua_toboolean(lua, 1) != 0 ? "true" : "false");
      break;
    case LUA_TLIGHTUSERDATA:  // Only cjson.null.
      lua_pushliteral(lua, "userdata: (nil)");
      break;
    default:
      std::array<char, 32> name;
      std::snprintf(name.data(), name.size(), "%s: 0x%08x", luaL_typename(lua, 1),
                    ObjectNumber(lua, ContextOf<RunState>(lua)));
      lua_pushstring(lua, name.data());
  }
  return 1;
}

// The heap's size depends on earlier runs, so scripts are told that it is empty.
int HeapSize(lua_State* lua) {
  lua_pushinteger(lua, 0);
  return 1;
}

int CollectGarbage(lua_State* lua) {
  enum Option { kCollect, kStep, kSetPause, kSetStepMultiplier };
  static constexpr std::array<const char*, 8> kOptions = {
      "collect", "step", "setpause", "setstepmul", "count", "stop", "restart", nullptr};
  const int option = luaL_checkoption(lua, 1, "collect", kOptions.data());
  if (option == kCollect || option == kStep) Budget::Of(lua).Collect();
  if (option == kStep) {
    lua_pushboolean(lua, 1);
  } else {
    lua_pushinteger(lua, option == kSetPause            ? LUAI_GCPAUSE
                         : option == kSetStepMultiplier ? LUAI_GCMUL
                                                        : 0);
  }
  return 1;
}

// Returns nil and the message that is on top of the stack.
int LoadFailure(lua_State* lua) {
  lua_pushnil(lua);
  lua_insert(lua, -2);
  return 2;
}

int LoadString(lua_State* lua) {
  const std::string_view source = CheckText(lua, 1);
  return Compile(lua, source, luaL_optstring(lua, 2, source.data())) ? 1 : LoadFailure(lua);
}

// Reads all the pieces first, so that no script runs inside the parser.
int LoadPieces(lua_State* lua) {
  const char* const name = luaL_optstring(lua, 2, "=(load)");
  luaL_checktype(lua, 1, LUA_TFUNCTION);
  Budget& budget = Budget::Of(lua);
  TextBuilder source(lua);
  while (true) {
    budget.Step();
    lua_pushvalue(lua, 1);
    const int status = lua_pcall(lua, 0, 1, 0);
    budget.RaiseIfStopped();
    if (status != 0) return LoadFailure(lua);
    if (!lua_isnil(lua, -1) && lua_isstring(lua, -1) == 0) {
      luaL_where(lua, 1);
      lua_pushliteral(lua, "reader function must return a string");
      lua_concat(lua, 2);
      return LoadFailure(lua);
    }
    const std::string_view piece = ToText(lua, -1);
    if (piece.empty()) return Compile(lua, source.view(), name) ? 1 : LoadFailure(lua);
    source.Append(piece);
    lua_pop(lua, 1);
  }
}

}  // namespace

void RestrictBase(lua_State* lua, RunState& run) {
  WrapFunctions(lua, {{"rawset", WriteRaw}, {"setmetatable", WriteRaw}, {"rawget", ReadRaw}});
  SetFunctions(lua,
               {{"next", Next},
                {"unpack", Unpack},
                {"tostring", ToString},
                {"gcinfo", HeapSize},
                {"collectgarbage", CollectGarbage},
                {"loadstring", LoadString},
                {"load", LoadPieces}},
               &run);
  lua_getfield(lua, -1, "next");
  lua_pushcclosure(lua, Pairs, 1);
  lua_setfield(lua, -2, "pairs");
}

void ForgetObjectNames(lua_State* lua) {
  lua_pushnil(lua);
  lua_setfield(lua, LUA_REGISTRYINDEX, kObjectNames);
}

}  // namespace thermos::scripting
