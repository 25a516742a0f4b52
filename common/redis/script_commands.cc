#include "common/redis/script_commands.h"

#include <algorithm>
#include <utility>

#include "common/redis/proxy_commands.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

// A cacheserver keeps a master's scripts with the connection. So they are there whatever other
// clients load, and gone when the master has flushed them.
bool UsesCache(const Session& session) {
  return !session.from_proxy() || !session.port().is_cluster_node();
}

std::shared_ptr<const Script> ScriptWithText(std::string_view text, const Session& session) {
  auto script = std::make_shared<const Script>(text);
  return UsesCache(session) ? session.port().scripts->Add(script) : script;
}

std::shared_ptr<const Script> ScriptNamed(std::string_view sha, const Session& session) {
  if (session.from_proxy()) {
    const auto found = session.proxy->scripts.find(sha);
    if (found != session.proxy->scripts.end()) return found->second;
  }
  return UsesCache(session) ? session.port().scripts->Find(sha) : nullptr;
}

}  // namespace

bool FindScript(Invocation& invocation, Session& session, const ClusterMap* map,
                std::string& error) {
  security::Role role = std::min(session.role(), security::Role::kAdmin);
  if (session.from_proxy()) role = std::exchange(session.proxy->next_caller, role);
  const Settings settings = map != nullptr ? map->settings : Settings();
  if (!settings.scripts) {
    error = "ERR scripts are turned off: see `kvctl config set scripts on`";
    return false;
  }
  const std::string_view word = invocation.args[invocation.command->is_subcommand() ? 2 : 1];
  const bool is_sha = invocation.names_script();
  if (!is_sha && word.size() > kMaxScriptBytes) {
    error = "ERR the script passes the limit of " + std::to_string(kMaxScriptBytes) + " bytes";
    return false;
  }
  const Port& port = session.port();
  invocation.script = std::make_shared<const ScriptCall>(
      is_sha ? ScriptNamed(word, session) : ScriptWithText(word, session), port.scripts.get(), role,
      !session.sees_whole_cluster(), settings.script_time(), port.memory().pool_bytes(),
      &port.diagnostics->stats);
  return true;
}

void ScriptExists(Args args, Session& session, ReplyWriter& out) {
  out.Array(args.size() - 2);
  for (const std::string_view sha : args.subspan(2)) out.Integer(ScriptNamed(sha, session) ? 1 : 0);
}

void ScriptFlush(Args args, Session& session, ReplyWriter& out) {
  if (args.size() > 3 ||
      (args.size() == 3 && !IsWord(args[2], "sync") && !IsWord(args[2], "async"))) {
    return out.Error("ERR SCRIPT FLUSH only support SYNC|ASYNC option");
  }
  session.port().scripts->Clear();
  out.Ok();
}

// The master bounds how many a connection has.
void ClusterScript(Args args, Session& session, ReplyWriter& out) {
  if (!IsFromProxy(session, out)) return;
  if (args.size() == 2) session.proxy->scripts.clear();
  for (const std::string_view text : args.subspan(2)) {
    // Many connections then share one copy.
    const auto script = session.port().scripts->Add(std::make_shared<const Script>(text));
    session.proxy->scripts[script->sha] = script;
  }
  out.Ok();
}

void ClusterCaller(Args args, Session& session, ReplyWriter& out) {
  if (!IsFromProxy(session, out)) return;
  session.proxy->next_caller = args[2] == "write" ? security::Role::kWrite : security::Role::kRead;
  out.Ok();
}

void ClusterKill(Args /*args*/, Session& session, ReplyWriter& out) {
  ScriptCache& cache = *session.port().scripts;
  out.Integer(cache.running);
  ++cache.stops;
}

}  // namespace thermos::redis
