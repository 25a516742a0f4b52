// The `redis` table.

#include <array>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "cacheserver/scripting/conversion.h"
#include "cacheserver/scripting/interpreter.h"
#include "cacheserver/scripting/libraries.h"
#include "cacheserver/scripting/run_state.h"
#include "cacheserver/scripting/text_builder.h"
#include "common/resp/reply_reader.h"
#include "common/security/sha1.h"

namespace thermos::scripting {
namespace {

constexpr int kHighestLogLevel = 3;
constexpr int kAllReplicationFlags = 3;
// About what the host needs for a simple command or a line of the log, in instructions.
constexpr size_t kWorkPerHostCall = 200;

using CommandWords = absl::InlinedVector<std::string_view, 16>;

int RaiseErrorTable(lua_State* lua, std::string_view text) {
  PushErrorTable(lua, text);
  return lua_error(lua);
}

// Turns the arguments into a command. Returns an error, or null.
const char* ReadCommand(lua_State* lua, CommandWords& words) {
  const int count = lua_gettop(lua);
  if (count == 0) return "ERR Please specify at least one argument for this redis lib call";
  Budget& budget = Budget::Of(lua);
  size_t bytes = 0;
  for (int i = 1; i <= count; ++i) {
    const int type = lua_type(lua, i);
    if (type == LUA_TNUMBER) {
      // Lua's own conversion keeps only 14 digits.
      budget.Step();
      PushText(lua, resp::DoubleText(lua_tonumber(lua, i)));
      lua_replace(lua, i);
    } else if (type != LUA_TSTRING) {
      return "ERR Lua redis lib command arguments must be strings or integers";
    }
    bytes += words.emplace_back(ToText(lua, i)).size();
  }
  budget.Work(kWorkPerHostCall + count);
  budget.WorkOnBytes(bytes);
  return nullptr;
}

// Pushes the reply, and returns whether it is an error.
bool RunCommand(lua_State* lua) {
  CommandWords words;
  if (const char* const error = ReadCommand(lua, words)) {
    PushErrorTable(lua, error);
    return true;
  }
  const RunState& run = ContextOf<RunState>(lua);
  const std::optional<std::string_view> reply =
      run.host->Call({words.data(), words.size()},
                     run.uses_resp3 ? resp::Protocol::kResp3 : resp::Protocol::kResp2);
  if (!reply) Budget::Of(lua).StopScript(Budget::Stop::kByHost);
  lua_settop(lua, 0);
  PushReply(lua, *reply);
  return resp::IsError(*reply);
}

int CallCommand(lua_State* lua) { return RunCommand(lua) ? lua_error(lua) : 1; }

int TryCommand(lua_State* lua) {
  RunCommand(lua);
  return 1;
}

int CheckCommand(lua_State* lua) {
  CommandWords words;
  if (const char* const error = ReadCommand(lua, words)) return RaiseErrorTable(lua, error);
  const std::optional<bool> may =
      ContextOf<RunState>(lua).host->MayRun({words.data(), words.size()});
  if (!may) return RaiseErrorTable(lua, "ERR Invalid command passed to redis.acl_check_cmd()");
  lua_pushboolean(lua, *may ? 1 : 0);
  return 1;
}

// Whether the only argument is a string. If not, pushes an error table.
bool HasOneString(lua_State* lua) {
  if (lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING) return true;
  PushErrorTable(lua, "ERR wrong number or type of arguments");
  return false;
}

int MakeErrorReply(lua_State* lua) {
  if (!HasOneString(lua)) return 1;
  const std::string_view text = ToText(lua, 1);
  PushErrorTable(lua, text.substr(text.starts_with('-') ? 1 : 0));
  return 1;
}

int MakeStatusReply(lua_State* lua) {
  if (!HasOneString(lua)) return 1;
  lua_createtable(lua, 0, 1);
  lua_pushvalue(lua, 1);
  lua_setfield(lua, -2, "ok");
  return 1;
}

int HashText(lua_State* lua) {
  if (lua_gettop(lua) != 1) return RaiseErrorTable(lua, "ERR wrong number of arguments");
  const std::string_view text = ToText(lua, 1);
  Budget::Of(lua).Work(kWorkPerHostCall + text.size());
  PushText(lua, Sha1Hex(text));
  return 1;
}

int WriteLog(lua_State* lua) {
  const int count = lua_gettop(lua);
  if (count < 2) return RaiseErrorTable(lua, "ERR redis.log() requires two arguments or more.");
  if (lua_isnumber(lua, 1) == 0) {
    return RaiseErrorTable(lua, "ERR First argument must be a number (log level).");
  }
  const int64_t level = ToInt64(lua_tonumber(lua, 1));
  if (level < 0 || level > kHighestLogLevel)
    return RaiseErrorTable(lua, "ERR Invalid debug level.");
  TextBuilder line(lua);
  for (int i = 2; i <= count; ++i) {
    if (lua_isstring(lua, i) == 0) continue;
    Budget::Of(lua).Step();
    if (i > 2) line.Append(' ');
    line.Append(ToText(lua, i));
  }
  Budget::Of(lua).Work(kWorkPerHostCall);
  ContextOf<RunState>(lua).host->Log(static_cast<int>(level), line.view());
  return 0;
}

int ChooseProtocol(lua_State* lua) {
  if (lua_gettop(lua) != 1)
    return RaiseErrorTable(lua, "ERR redis.setresp() requires one argument.");
  const int64_t version = ToInt64(lua_tonumber(lua, 1));
  if (version != 2 && version != 3) return RaiseErrorTable(lua, "ERR RESP version must be 2 or 3.");
  ContextOf<RunState>(lua).uses_resp3 = version == 3;
  return 0;
}

// Only checks its argument, since every write is replicated.
int ChooseReplication(lua_State* lua) {
  if (lua_gettop(lua) != 1) {
    return RaiseErrorTable(lua, "ERR redis.set_repl() requires two arguments.");
  }
  const int64_t flags = ToInt64(lua_tonumber(lua, 1));
  if (flags >= 0 && flags <= kAllReplicationFlags) return 0;
  return RaiseErrorTable(
      lua, "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.");
}

template <bool kValue>
int ReturnBoolean(lua_State* lua) {
  lua_pushboolean(lua, kValue ? 1 : 0);
  return 1;
}

int ReturnNothing(lua_State* /*lua*/) { return 0; }

}  // namespace

void FillRedis(lua_State* lua, RunState& run) {
  SetFunctions(lua,
               {{"call", CallCommand},
                {"pcall", TryCommand},
                {"acl_check_cmd", CheckCommand},
                {"error_reply", MakeErrorReply},
                {"status_reply", MakeStatusReply},
                {"sha1hex", HashText},
                {"log", WriteLog},
                {"setresp", ChooseProtocol},
                {"set_repl", ChooseReplication},
                {"replicate_commands", ReturnBoolean<true>},
                {"breakpoint", ReturnBoolean<false>},
                {"debug", ReturnNothing}},
               &run);
  const std::initializer_list<std::pair<const char*, int>> constants = {
      {"LOG_DEBUG", 0},
      {"LOG_VERBOSE", 1},
      {"LOG_NOTICE", 2},
      {"LOG_WARNING", kHighestLogLevel},
      {"REPL_NONE", 0},
      {"REPL_AOF", 1},
      {"REPL_SLAVE", 2},
      {"REPL_REPLICA", 2},
      {"REPL_ALL", kAllReplicationFlags},
      {"REDIS_VERSION_NUM", 0x07000F}};
  for (const auto& [name, value] : constants) {
    lua_pushinteger(lua, value);
    lua_setfield(lua, -2, name);
  }
  lua_pushliteral(lua, "7.0.15");
  lua_setfield(lua, -2, "REDIS_VERSION");
}

}  // namespace thermos::scripting
