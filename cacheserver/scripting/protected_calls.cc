// The functions that catch errors: pcall, xpcall and those of coroutines. None catches a stop.
#include "cacheserver/scripting/budget.h"
#include "cacheserver/scripting/libraries.h"

namespace thermos::scripting {
namespace {

// Calls the function at index 2. Index 1 gets whether it succeeded, and the results follow.
int CallAndCatch(lua_State* lua, int handler) {
  const int status = lua_pcall(lua, lua_gettop(lua) - 2, LUA_MULTRET, handler);
  luaL_checkstack(lua, 2, "too many results");
  Budget::Of(lua).RaiseIfStopped();
  lua_pushboolean(lua, status == 0 ? 1 : 0);
  lua_replace(lua, 1);
  return status;
}

int ProtectedCall(lua_State* lua) {
  if (lua_gettop(lua) == 0) lua_pushnil(lua);
  lua_pushnil(lua);
  lua_insert(lua, 1);
  // As in Redis, the error of a redis.call is caught as its text.
  if (CallAndCatch(lua, 0) != 0 && lua_istable(lua, 2)) {
    lua_getfield(lua, 2, "err");
    if (lua_isstring(lua, -1) != 0) lua_replace(lua, 2);
    lua_settop(lua, 2);
  }
  return lua_gettop(lua);
}

// Skips the script's error handler once the script must stop. After an error from the hook, Lua
// would run the handler with hooks off, and so without limits.
int HandleUnlessStopped(lua_State* lua) {
  Budget& budget = Budget::Of(lua);
  if (!budget.MayGoOn(1)) return 1;
  lua_pushvalue(lua, lua_upvalueindex(1));
  lua_insert(lua, 1);
  lua_call(lua, 1, 1);
  return 1;
}

int ProtectedCallWithHandler(lua_State* lua) {
  luaL_checkany(lua, 2);
  lua_settop(lua, 2);
  lua_pushcclosure(lua, HandleUnlessStopped, 1);
  lua_insert(lua, 1);
  CallAndCatch(lua, 1);
  return lua_gettop(lua);
}

// Runs `resume`, one of Lua's own functions, while the budget follows the coroutine.
int RunCoroutine(lua_State* lua, lua_State* coroutine, lua_CFunction resume) {
  Budget& budget = Budget::Of(lua);
  int results = 0;
  budget.SwitchTo(coroutine);
  try {
    results = resume(lua);
  } catch (...) {
    budget.SwitchTo(lua);
    throw;
  }
  budget.SwitchTo(lua);
  budget.RaiseIfStopped();
  return results;
}

int Resume(lua_State* lua) {
  luaL_argcheck(lua, lua_isthread(lua, 1), 1, "coroutine expected");
  return RunCoroutine(lua, lua_tothread(lua, 1), CallWrapped);
}

// Its upvalues are the coroutine, where Lua's function looks for it, and that function.
int ResumeWrapped(lua_State* lua) {
  return RunCoroutine(lua, lua_tothread(lua, lua_upvalueindex(1)),
                      lua_tocfunction(lua, lua_upvalueindex(2)));
}

int WrapCoroutine(lua_State* lua) {
  CallWrapped(lua);
  lua_getupvalue(lua, -1, 1);
  lua_insert(lua, -2);
  lua_pushcclosure(lua, ResumeWrapped, 2);
  return 1;
}

}  // namespace

void RestrictProtectedCalls(lua_State* lua) {
  SetFunctions(lua, {{"pcall", ProtectedCall}, {"xpcall", ProtectedCallWithHandler}});
}

void RestrictCoroutine(lua_State* lua) {
  WrapFunctions(lua, {{"resume", Resume}, {"wrap", WrapCoroutine}});
}

}  // namespace thermos::scripting
