#include "common/redis/session_commands.h"

#include "common/base/decimal.h"
#include "common/redis/access.h"
#include "common/redis/client_commands.h"
#include "common/redis/config_commands.h"
#include "common/redis/proxy_commands.h"
#include "common/redis/script_commands.h"
#include "common/redis/server_info.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/syntax/command_info.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

void Auth(Args args, Session& session, ReplyWriter& out) {
  if (args.size() > 3) return out.Error(kSyntaxError);
  if (args.size() == 2 && session.port().tokens == nullptr) {
    return out.Error(
        "ERR AUTH <password> called without any password configured for the default user. Are you "
        "sure your configuration is correct?");
  }
  if (LogIn(args.size() == 2 ? "default" : args[1], args.back(), session, out)) out.Ok();
}

void Hello(Args args, Session& session, ReplyWriter& out) {
  Protocol protocol = session.protocol();
  if (args.size() > 1) {
    const std::optional<int64_t> version = ParseDecimal(args[1]);
    if (!version) return out.Error("ERR Protocol version is not an integer or out of range");
    if (*version != 2 && *version != 3) return out.Error("NOPROTO unsupported protocol version");
    protocol = static_cast<Protocol>(*version);
  }
  Args login;
  std::optional<std::string_view> name;
  for (size_t i = 2; i < args.size(); ++i) {
    if (IsWord(args[i], "auth") && i + 2 < args.size()) {
      login = args.subspan(i + 1, 2);
      i += 2;
    } else if (IsWord(args[i], "setname") && i + 1 < args.size()) {
      name = args[++i];
    } else {
      return out.Error("ERR Syntax error in HELLO option '" + Echo(args[i]) + "'");
    }
  }
  if (!login.empty() && !LogIn(login[0], login[1], session, out)) return;
  if (session.port().tokens != nullptr && session.role() == security::Role::kNone) {
    return out.Error("NOAUTH HELLO needs a client that has logged in, or AUTH default TOKEN");
  }
  if (name && !SetClientName(*name, session, out)) return;
  session.record.protocol = protocol;
  out.set_protocol(protocol);
  out.Map(7);
  out.Field("server", "redis");
  out.Field("version", kRedisVersion);
  out.Field("proto", Raw(protocol));
  out.Field("id", session.record.id);
  out.Field("mode", ModeOf(session.port()));
  out.Field("role", "master");
  out.Bulk("modules");
  out.Array(0);
}

void Reset(Args /*args*/, Session& session, ReplyWriter& out) {
  session.transaction.reset();
  session.watch.reset();
  session.StopListening();
  session.grant.reset();
  session.reads_backups = false;
  session.record.database = Space{};
  session.record.protocol = Protocol::kResp2;
  SetClientName("", session, out);
  out.Status("RESET");
}

void Select(Args args, Session& session, ReplyWriter& out) {
  const std::optional<Space> database = ReadDatabase(args[1], out);
  if (!database) return;
  session.record.database = *database;
  out.Ok();
}

void Time(Args /*args*/, Session& session, ReplyWriter& out) {
  const UnixMillis now = session.port().clock().WallNow();
  out.Array(2);
  out.Bulk(std::to_string(now / 1000));
  out.Bulk(std::to_string(now % 1000 * 1000));
}

void Multi(Args /*args*/, Session& session, ReplyWriter& out) {
  if (session.transaction != nullptr) return out.Error("ERR MULTI calls can not be nested");
  session.transaction = std::make_unique<Transaction>();
  out.Ok();
}

void Unwatch(Args /*args*/, Session& session, ReplyWriter& out) {
  session.watch.reset();
  out.Ok();
}

void Discard(Args args, Session& session, ReplyWriter& out) {
  if (session.transaction == nullptr) return out.Error("ERR DISCARD without MULTI");
  session.transaction.reset();
  Unwatch(args, session, out);
}

void Quit(Args /*args*/, Session& session, ReplyWriter& out) {
  session.ending = true;
  out.Ok();
}

void Ping(Args args, Session& session, ReplyWriter& out) {
  if (args.size() > 2) return out.Error(ArityError("ping"));
  if (session.only_listens()) return out.Bulks({{"pong", args.size() == 1 ? "" : args[1]}});
  args.size() == 1 ? out.Status("PONG") : out.Bulk(args[1]);
}

void EchoMessage(Args args, Session& /*session*/, ReplyWriter& out) { out.Bulk(args[1]); }

void Info(Args args, Session& session, ReplyWriter& out) {
  WriteInfo(args.subspan(1), session.port(), out);
}

void MemoryStats(Args /*args*/, Session& session, ReplyWriter& out) {
  WriteMemoryStats(session.port(), out);
}

void LatencyHistogram(Args args, Session& session, ReplyWriter& out) {
  WriteLatencyHistograms(args.subspan(2), session.port(), out);
}

void CommandInfo(Args args, Session& /*session*/, ReplyWriter& out) {
  WriteCommandInfo(args.size() == 1 ? Args() : args.subspan(2), out);
}

void CommandDocs(Args args, Session& /*session*/, ReplyWriter& out) {
  WriteCommandDocs(args.subspan(2), out);
}

void CommandCount(Args /*args*/, Session& /*session*/, ReplyWriter& out) { WriteCommandCount(out); }

void CommandGetKeys(Args args, Session& /*session*/, ReplyWriter& out) {
  WriteCommandKeys(args.subspan(2), out);
}

void Help(Args args, Session& /*session*/, ReplyWriter& out) {
  WriteHelp(FindCommand(args[0])->name, out);
}

#define SESSION_COMMAND(name, arity, scope, keys, access, role, speed, merge, group, syntax, \
                        summary, handler)                                                    \
  handler,
#define DATA_COMMAND(...) nullptr,

// By row.
constexpr void (*kSessionHandlers[])(Args, Session&, ReplyWriter&) = {
#include "common/redis/syntax/command_table.inc"
};

}  // namespace

void RunSessionCommand(const Invocation& invocation, Session& session, ReplyWriter& out) {
  kSessionHandlers[invocation.command->row](invocation.args, session, out);
}

}  // namespace thermos::redis
