// Read-only tables, which Lua 5.1 lacks. A script gets an empty view, whose hidden metatable reads
// from the real table and refuses writes. Functions that bypass metatables must check for views.
#pragma once

#include "cacheserver/scripting/lua_api.h"

namespace thermos::scripting {

// Replaces the table on top of the stack with a view of it.
void MakeReadOnly(lua_State* lua);

// If the value at `index`, which is absolute, is a view, replaces it with the real table. That
// table must not reach the script.
void UnwrapView(lua_State* lua, int index);

// Raises an error if the value at `index` is a view.
void CheckWritable(lua_State* lua, int index);

}  // namespace thermos::scripting
