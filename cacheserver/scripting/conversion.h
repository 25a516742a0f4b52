// Redis 7.0's conversions between replies and Lua values.
#pragma once

#include <string_view>

#include "cacheserver/scripting/lua_api.h"
#include "common/resp/reply_writer.h"

namespace thermos::scripting {

// Pushes the value of a command's reply.
void PushReply(lua_State* lua, std::string_view reply);

// Pushes {err=...} for a text such as "CODE message". A single word gets the code ERR.
void PushErrorTable(lua_State* lua, std::string_view text);

// Writes the value on top of the stack as a reply, and pops it. It gives up once `out` is too
// large. A boolean's reply depends on whether the script has chosen RESP3.
void WriteReply(lua_State* lua, bool script_uses_resp3, resp::ReplyWriter& out);

// Returns the part of a script's text that a status or an error may show. It ends at a zero byte,
// and is cut short because readers of replies limit a line's length.
std::string_view LineText(std::string_view text);

}  // namespace thermos::scripting
