// Puts together the globals that scripts see.
#include "cacheserver/scripting/libraries.h"
#include "cacheserver/scripting/read_only.h"
#include "cacheserver/scripting/run_state.h"

extern "C" {
#include <lua-bitop.h>
}

namespace thermos::scripting {
namespace {

int RefuseMissingGlobal(lua_State* lua) {
  if (lua_isstring(lua, 2) == 0) {
    Raise(lua, "Second argument to luaProtectedTableError must be a string or number");
  }
  Raise(lua, "Script attempted to access nonexistent global variable '%s'", lua_tostring(lua, 2));
}

void HideStringMetatable(lua_State* lua, int globals) {
  lua_pushliteral(lua, "");
  lua_getmetatable(lua, -1);
  lua_newtable(lua);
  lua_getfield(lua, globals, "string");
  lua_setfield(lua, -2, "__index");
  MakeReadOnly(lua);
  lua_setfield(lua, -2, "__metatable");
  lua_pop(lua, 2);
}

}  // namespace

void OpenSandbox(lua_State* lua, RunState& run) {
  for (const lua_CFunction open :
       {luaopen_base, luaopen_string, luaopen_table, luaopen_math, luaopen_bit}) {
    lua_pushcfunction(lua, open);
    lua_call(lua, 0, 0);
  }

  lua_newtable(lua);
  const int globals = lua_gettop(lua);
  for (const char* name : {"_VERSION", "assert", "error", "getmetatable", "ipairs", "rawequal",
                           "rawget", "rawset", "select", "setmetatable", "tonumber", "type"}) {
    lua_getglobal(lua, name);
    lua_setfield(lua, globals, name);
  }
  RestrictBase(lua, run);
  RestrictProtectedCalls(lua);

  const auto add_library = [&](const char* name, auto prepare, auto&... context) {
    lua_getglobal(lua, name);
    if (lua_isnil(lua, -1)) {
      lua_pop(lua, 1);
      lua_newtable(lua);
    }
    prepare(lua, context...);
    MakeReadOnly(lua);
    lua_setfield(lua, globals, name);
  };
  add_library("coroutine", RestrictCoroutine);
  add_library("string", RestrictString);
  add_library("table", RestrictTable);
  add_library("math", RestrictMath, run);
  add_library("bit", RestrictBit);
  add_library("redis", FillRedis, run);
  add_library("cjson", FillJson, run.json);
  add_library("cmsgpack", FillMessagePack);
  add_library("struct", FillStruct);
  HideStringMetatable(lua, globals);

  lua_newtable(lua);
  SetFunctions(lua, {{"__index", RefuseMissingGlobal}});
  lua_setmetatable(lua, globals);

  lua_pushvalue(lua, globals);
  MakeReadOnly(lua);
  lua_pushvalue(lua, -1);
  lua_setfield(lua, globals, "_G");
  lua_replace(lua, LUA_GLOBALSINDEX);
}

}  // namespace thermos::scripting
