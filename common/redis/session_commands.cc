#include "common/redis/session_commands.h"

#include <algorithm>
#include <set>

#include "absl/strings/str_cat.h"
#include "common/base/decimal.h"
#include "common/redis/access.h"
#include "common/redis/arguments.h"
#include "common/redis/codec.h"
#include "common/redis/command_info.h"
#include "common/redis/errors.h"
#include "common/redis/proxy_commands.h"
#include "common/redis/script_commands.h"
#include "common/redis/server_info.h"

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

// A label stands between spaces in CLIENT LIST.
bool SetLabel(const std::string& what, std::string_view value, std::string& field, Session& session,
              ReplyWriter& out) {
  if (value.size() > kMaxNameBytes) {
    out.Error(absl::StrCat("ERR ", what, " cannot be longer than ", kMaxNameBytes, " bytes."));
    return false;
  }
  if (std::ranges::any_of(value, [](char c) { return c < '!' || c > '~'; })) {
    out.Error("ERR " + what + " cannot contain spaces, newlines or special characters.");
    return false;
  }
  session.port().Update(field, value);
  return true;
}

bool SetName(std::string_view name, Session& session, ReplyWriter& out) {
  return SetLabel("Client names", name, session.record.name, session, out);
}

void ClientSetInfo(Args args, Session& session, ReplyWriter& out) {
  const bool is_name = IsWord(args[2], "lib-name");
  if (!is_name && !IsWord(args[2], "lib-ver")) {
    return out.Error("ERR Unrecognized option '" + Echo(args[2]) + "'");
  }
  std::string& field = is_name ? session.record.library_name : session.record.library_version;
  if (SetLabel(Echo(args[2]), args[3], field, session, out)) out.Ok();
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
  if (name && !SetName(*name, session, out)) return;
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
  session.subscriptions.reset();
  session.grant.reset();
  session.reads_backups = false;
  session.record.database = Space{};
  session.record.protocol = Protocol::kResp2;
  session.port().Update(session.record.name, "");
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

bool Subscribes(const ClientRecord& client) {
  return std::ranges::any_of(client.subscriptions, [](const auto& count) { return count > 0; });
}

// Has every field that client libraries insist on; what Thermos does not have is 0.
void AppendClientLine(const ClientRecord& client, Instant now, std::string& text) {
  const auto seconds_since = [now](Instant then) { return (now - then) / std::chrono::seconds(1); };
  const int queued = client.queued_commands;
  const size_t input = client.input_bytes;
  const size_t unsent = client.unsent_bytes;
  absl::StrAppend(&text, "id=", client.id, " addr=", client.address,
                  " laddr=", client.local_address, " name=", client.name,
                  " age=", seconds_since(client.opened_at),
                  " idle=", seconds_since(client.active_at), " flags=",
                  Subscribes(client) ? "P"
                  : queued < 0       ? "N"
                                     : "x",
                  " db=", +Raw(client.database.load()), " sub=", client.subscriptions[0].load(),
                  " psub=", client.subscriptions[1].load(),
                  " ssub=", client.subscriptions[2].load(), " multi=", queued, " qbuf=", input,
                  " qbuf-free=0 argv-mem=0 multi-mem=0 obl=0 oll=0 omem=", unsent,
                  " tot-mem=", input + unsent, " user=default resp=", Raw(client.protocol.load()),
                  " lib-name=", client.library_name, " lib-ver=", client.library_version, "\n");
}

void ClientInfo(Args /*args*/, Session& session, ReplyWriter& out) {
  std::string text;
  AppendClientLine(session.record, session.port().clock().Now(), text);
  out.Text(text);
}

void ClientList(Args args, Session& session, ReplyWriter& out) {
  std::set<int64_t> ids;
  std::optional<bool> subscribes;
  if (args.size() == 4 && IsWord(args[2], "type")) {
    for (const std::string_view absent : {"master", "replica", "slave"}) {
      if (IsWord(args[3], absent)) return out.Text("");
    }
    subscribes = IsWord(args[3], "pubsub");
    if (!*subscribes && !IsWord(args[3], "normal")) {
      return out.Error("ERR Unknown client type '" + Echo(args[3]) + "'");
    }
  } else if (args.size() > 3 && IsWord(args[2], "id")) {
    for (const std::string_view word : args.subspan(3)) {
      const std::optional<int64_t> id = ParseDecimal(word);
      if (!id) return out.Error("ERR Invalid client ID");
      ids.insert(*id);
    }
  } else if (args.size() != 2) {
    return out.Error(kSyntaxError);
  }
  std::string text;
  const Instant now = session.port().clock().Now();
  session.port().VisitClients([&](const ClientRecord& client) {
    if (subscribes && *subscribes != Subscribes(client)) return;
    if (ids.empty() || ids.contains(client.id)) AppendClientLine(client, now, text);
  });
  out.Text(text);
}

void ClientId(Args /*args*/, Session& session, ReplyWriter& out) { out.Integer(session.record.id); }

void ClientSetName(Args args, Session& session, ReplyWriter& out) {
  if (SetName(args[2], session, out)) out.Ok();
}

void ClientGetName(Args /*args*/, Session& session, ReplyWriter& out) {
  session.record.name.empty() ? out.Null() : out.Bulk(session.record.name);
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

void ConfigGet(Args args, Session& session, ReplyWriter& out) {
  WriteConfig(args.subspan(2), session.port(), out);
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
#include "common/redis/command_table.inc"
};

}  // namespace

void RunSessionCommand(const Invocation& invocation, Session& session, ReplyWriter& out) {
  kSessionHandlers[invocation.command->row](invocation.args, session, out);
}

}  // namespace thermos::redis
