#include "common/redis/client_commands.h"

#include <algorithm>
#include <optional>
#include <set>

#include "absl/strings/str_cat.h"
#include "common/base/decimal.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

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
                  client.monitors      ? "O"
                  : Subscribes(client) ? "P"
                  : queued < 0         ? "N"
                                       : "x",
                  " db=", +Raw(client.database.load()), " sub=", client.subscriptions[0].load(),
                  " psub=", client.subscriptions[1].load(),
                  " ssub=", client.subscriptions[2].load(), " multi=", queued, " qbuf=", input,
                  " qbuf-free=0 argv-mem=0 multi-mem=0 obl=0 oll=0 omem=", unsent,
                  " tot-mem=", input + unsent, " user=default resp=", Raw(client.protocol.load()),
                  " lib-name=", client.library_name, " lib-ver=", client.library_version, "\n");
}

struct ClientFilter {
  // Returns an error, or nothing.
  std::string SetType(std::string_view type) {
    matches_none = IsWord(type, "master") || IsWord(type, "replica") || IsWord(type, "slave");
    subscribes = IsWord(type, "pubsub");
    if (matches_none || *subscribes || IsWord(type, "normal")) return "";
    return "ERR Unknown client type '" + Echo(type) + "'";
  }

  bool Matches(const ClientRecord& client) const {
    return !matches_none && !client.is_killed && (ids.empty() || ids.contains(client.id)) &&
           (!subscribes || *subscribes == Subscribes(client)) &&
           (!address || *address == client.address) &&
           (!local_address || *local_address == client.local_address);
  }

  bool matches_none = false;
  std::set<int64_t> ids;
  std::optional<bool> subscribes;
  std::optional<std::string_view> address;
  std::optional<std::string_view> local_address;
};

// Reads pairs of an option and its value. Returns an error, or nothing.
std::string ReadKillOptions(Args words, ClientFilter& filter, bool& skips_caller) {
  if (words.size() % 2 != 0) return std::string(kSyntaxError);
  for (; !words.empty(); words = words.subspan(2)) {
    const std::string_view option = words[0];
    const std::string_view value = words[1];
    if (IsWord(option, "id")) {
      const int64_t id = ParseDecimal(value).value_or(0);
      if (id < 1) return "ERR client-id should be greater than 0";
      filter.ids = {id};
    } else if (IsWord(option, "type")) {
      if (std::string error = filter.SetType(value); !error.empty()) return error;
    } else if (IsWord(option, "addr") || IsWord(option, "laddr")) {
      (IsWord(option, "addr") ? filter.address : filter.local_address) = value;
    } else if (IsWord(option, "user")) {
      if (value != "default") return "ERR No such user '" + Echo(value) + "'";
    } else if (IsWord(option, "skipme") && (IsWord(value, "yes") || IsWord(value, "no"))) {
      skips_caller = IsWord(value, "yes");
    } else {
      return std::string(kSyntaxError);
    }
  }
  return "";
}

// Another server's connection carries the writes of many clients, so it is never killed.
int64_t KillHere(const ClientFilter& filter, bool skips_caller, Session& caller) {
  int64_t killed = 0;
  caller.port().VisitClients([&](ClientRecord& client) {
    const bool is_caller = &client == &caller.record;
    if (!filter.Matches(client) || client.is_peer || (is_caller && skips_caller)) return;
    ++killed;
    if (is_caller) {
      caller.ending = true;
    } else {
      client.is_killed = true;
      if (client.wake != nullptr) client.wake();
    }
  });
  return killed;
}

}  // namespace

bool SetClientName(std::string_view name, Session& session, ReplyWriter& out) {
  session.origin = nullptr;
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

void ClientInfo(Args /*args*/, Session& session, ReplyWriter& out) {
  std::string text;
  AppendClientLine(session.record, session.port().clock().Now(), text);
  out.Text(text);
}

void ClientList(Args args, Session& session, ReplyWriter& out) {
  ClientFilter filter;
  if (args.size() == 4 && IsWord(args[2], "type")) {
    if (const std::string error = filter.SetType(args[3]); !error.empty()) return out.Error(error);
  } else if (args.size() > 3 && IsWord(args[2], "id")) {
    for (const std::string_view word : args.subspan(3)) {
      const std::optional<int64_t> id = ParseDecimal(word);
      if (!id) return out.Error("ERR Invalid client ID");
      filter.ids.insert(*id);
    }
  } else if (args.size() != 2) {
    return out.Error(kSyntaxError);
  }
  std::string text;
  const Instant now = session.port().clock().Now();
  session.port().VisitClients([&](const ClientRecord& client) {
    if (filter.Matches(client)) AppendClientLine(client, now, text);
  });
  out.Text(text);
}

void ClientId(Args /*args*/, Session& session, ReplyWriter& out) { out.Integer(session.record.id); }

void ClientSetName(Args args, Session& session, ReplyWriter& out) {
  if (SetClientName(args[2], session, out)) out.Ok();
}

void ClientGetName(Args /*args*/, Session& session, ReplyWriter& out) {
  session.record.name.empty() ? out.Null() : out.Bulk(session.record.name);
}

// An id is that of one server's connection, so with ID no other server is asked.
void KillClients(const ClusterCall& call) {
  const Args args = call.invocation.args;
  // The old form has only an address, and another reply.
  const bool is_old_form = args.size() == 3;
  std::vector<std::string> request(args.begin(), args.end());
  if (is_old_form) request.insert(request.begin() + 2, "ADDR");
  ClientFilter filter;
  bool skips_caller = !is_old_form;
  if (is_old_form) {
    filter.address = args[2];
  } else if (const std::string error = ReadKillOptions(args.subspan(2), filter, skips_caller);
             !error.empty()) {
    return call.Fail(error);
  }
  const auto answer = [call, is_old_form,
                       here = KillHere(filter, skips_caller, call.session)](Replies replies) {
    const int64_t killed = here + SumOf(replies);
    if (!is_old_form) return call.Reply([killed](ReplyWriter& out) { out.Integer(killed); });
    killed > 0 ? call.done("+OK\r\n") : call.Fail("ERR No such client");
  };
  filter.ids.empty() ? call.Ask(std::move(request), answer) : answer({});
}

}  // namespace thermos::redis
