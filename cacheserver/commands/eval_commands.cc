// The commands that compile and run Lua scripts.
#include <algorithm>
#include <optional>
#include <string>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/script_host.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

constexpr std::string_view kNoScript = "NOSCRIPT No matching script. Please use EVAL.";
constexpr size_t kShaDigits = 40;

// The interpreter is reused only to avoid compiling again. No run leaves anything in it that
// another can see.
scripting::Interpreter& InterpreterFor(const ScriptCall& script_call) {
  thread_local scripting::Interpreter interpreter(script_call.memory_limit);
  interpreter.set_max_bytes(script_call.memory_limit);
  return interpreter;
}

// Nothing after an error.
std::optional<size_t> ReadKeyCount(const KeyCall& call) {
  const std::optional<int64_t> count = ReadInteger(call.args[2], call.out);
  if (!count) return std::nullopt;
  if (*count < 0) {
    call.Fail("ERR Number of keys can't be negative");
  } else if (static_cast<size_t>(*count) > call.args.size() - 3) {
    call.Fail("ERR Number of keys can't be greater than number of args");
  } else {
    return count;
  }
  return std::nullopt;
}

bool MayRunScript(const KeyCall& call, const ScriptCall& script_call) {
  const Script* const script = script_call.script.get();
  if (script == nullptr) return call.Fail(kNoScript);
  if (!script->shebang_error.empty()) return call.Fail(script->shebang_error);
  if (script->no_cluster && script_call.is_in_cluster) {
    return call.Fail("ERR Can not run script on cluster, 'no-cluster' flag is set.");
  }
  return call.invocation.command->writes() || !script->has_shebang || script->no_writes ||
         call.Fail("ERR Can not execute a script with write flag using *_ro command.");
}

// False after an error.
bool Compile(const KeyCall& call, const ScriptCall& script_call, ScriptHost& host) {
  const Script& script = *script_call.script;
  const std::optional<std::string> error =
      InterpreterFor(script_call).Check(script.sha, script.text, &host);
  if (!error) return true;
  if (!call.buffer().must_be_discarded()) script.is_malformed = true;
  return call.Fail(*error);
}

// The reserved error codes say that nothing has happened, or that the outcome is unknown. Masters
// and clients decide from them whether to send a request again (R8), so a script's own error must
// not look like one.
bool HasReservedCode(std::string_view reply) {
  constexpr std::string_view kCodes[] = {"-MOVED",   "-ASK",       "-TRYAGAIN",
                                         "-LOADING", "-NOSCRIPT",  "-CLUSTERDOWN",
                                         "-OOM",     "-UNCERTAIN", "-MISCONF"};
  return reply.starts_with('-') &&
         std::ranges::count(kCodes, reply.substr(0, reply.find_first_of(" \r"))) > 0;
}

}  // namespace

void Eval(const KeyCall& call) {
  const ScriptCall& script_call = *call.invocation.script;
  if (call.invocation.names_script() && call.args[1].size() != kShaDigits) {
    return call.out.Error(kNoScript);
  }
  const std::optional<size_t> keys = ReadKeyCount(call);
  if (!keys || !MayRunScript(call, script_call)) return;
  const Script& script = *script_call.script;
  ScriptHost host(call, call.invocation.command->writes() && !script.no_writes);
  if (!call.invocation.names_script() && !Compile(call, script_call, host)) return;
  const Args words = call.args.subspan(3);
  const size_t start = call.out.size();
  const auto outcome =
      InterpreterFor(script_call)
          .Run(script.sha, script.text, words.first(*keys), words.subspan(*keys), host, call.out);
  if (outcome == scripting::Interpreter::Outcome::kOutOfMemory) {
    call.buffer().Refuse(Buffer::Excess::kScriptMemory);
  } else if (HasReservedCode(call.out.Since(start))) {
    call.out.InsertAt(start + 1, [&call] { call.out.Encoded("ERR "); });
  }
}

void ScriptLoad(const KeyCall& call) {
  const ScriptCall& script_call = *call.invocation.script;
  if (!script_call.script->shebang_error.empty())
    return call.out.Error(script_call.script->shebang_error);
  ScriptHost host(call, /*may_write=*/false);
  if (Compile(call, script_call, host)) call.out.Bulk(script_call.script->sha);
}

}  // namespace thermos::redis
