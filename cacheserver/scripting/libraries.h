// The parts of a script's environment.
#pragma once

#include "cacheserver/scripting/lua_api.h"

namespace thermos::scripting {

struct JsonSettings;
struct RunState;

// Gives a new state the read-only globals that scripts see, and pushes the writable table behind
// them. `run` must outlive the state.
void OpenSandbox(lua_State* lua, RunState& run);

// Each of these changes Lua's own library, which is on top of the stack.
void RestrictBase(lua_State* lua, RunState& run);
void RestrictProtectedCalls(lua_State* lua);
void RestrictCoroutine(lua_State* lua);
void RestrictString(lua_State* lua);
void RestrictPatterns(lua_State* lua);
void RestrictTable(lua_State* lua);
void RestrictMath(lua_State* lua, RunState& run);
void RestrictBit(lua_State* lua);

// Each of these fills the empty table on top of the stack.
void FillRedis(lua_State* lua, RunState& run);
void FillJson(lua_State* lua, JsonSettings& settings);
void FillMessagePack(lua_State* lua);
void FillStruct(lua_State* lua);

// A wrapper for a function that takes any count of numbers. It converts strings beforehand, since
// thousands of long ones would take too long in one call.
int CallWithNumbers(lua_State* lua);

// Lets go of the objects that tostring has numbered.
void ForgetObjectNames(lua_State* lua);

}  // namespace thermos::scripting
