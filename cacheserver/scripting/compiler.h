// Compiles source text, and never loads bytecode.
#pragma once

#include <string_view>

#include "cacheserver/scripting/lua_api.h"

namespace thermos::scripting {

// Pushes the function, or returns false and pushes a message. Raises an error only if the script
// must stop.
bool Compile(lua_State* lua, std::string_view source, const char* chunk_name);

}  // namespace thermos::scripting
