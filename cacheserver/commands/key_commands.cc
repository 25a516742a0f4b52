// Commands about keys and their expiry, whatever the values.
#include <algorithm>
#include <limits>
#include <string>

#include "cacheserver/commands/expiry.h"
#include "cacheserver/commands/handlers.h"
#include "common/redis/arguments.h"
#include "common/redis/errors.h"

namespace thermos::redis {
namespace {

using enum CommandId;

TimeForm TimeFormOf(CommandId id) {
  return {.in_seconds = id == kExpire || id == kExpireAt || id == kTtl || id == kExpireTime,
          .from_now = id == kExpire || id == kPExpire || id == kTtl || id == kPTtl};
}

struct ExpireCondition {
  bool if_none = false;
  bool if_any = false;
  bool if_later = false;
  bool if_sooner = false;

  bool Holds(UnixMillis old, UnixMillis expiry) const {
    if (old == kNeverExpires) return !if_any && !if_later;
    return !if_none && (!if_later || expiry > old) && (!if_sooner || expiry < old);
  }
};

std::optional<ExpireCondition> ReadExpireCondition(Args words, ReplyWriter& out) {
  ExpireCondition condition;
  for (const std::string_view word : words) {
    if (IsWord(word, "nx")) {
      condition.if_none = true;
    } else if (IsWord(word, "xx")) {
      condition.if_any = true;
    } else if (IsWord(word, "gt")) {
      condition.if_later = true;
    } else if (IsWord(word, "lt")) {
      condition.if_sooner = true;
    } else {
      const std::string error = "ERR Unsupported option " + Echo(word);
      out.Error(error.substr(0, error.find_last_not_of("\r\n") + 1));
      return std::nullopt;
    }
  }
  if (condition.if_none && (condition.if_any || condition.if_later || condition.if_sooner)) {
    out.Error("ERR NX and XX, GT or LT options at the same time are not compatible");
  } else if (condition.if_later && condition.if_sooner) {
    out.Error("ERR GT and LT options at the same time are not compatible");
  } else {
    return condition;
  }
  return std::nullopt;
}

// Stores the value and expiry of the call's key under `to` as well. False if there is none.
bool CopyTo(const Call& call, std::string_view to) {
  std::optional<Object> object = call.keyspace.Find(call.key());
  if (!object) return false;
  object->key = to;
  if (call.id == kCopy) object->pinned = false;  // A pin moves with its key, but does not multiply.
  call.keyspace.Put(*object);
  return true;
}

}  // namespace

void Del(const Call& call) {
  int64_t erased = 0;
  for (const std::string_view key : call.args.subspan(1)) erased += call.keyspace.Erase(key);
  call.out.Integer(erased);
}

void Exists(const Call& call) {
  call.out.Integer(std::ranges::count_if(
      call.args.subspan(1), [&call](auto key) { return call.keyspace.Find(key).has_value(); }));
}

void Type(const Call& call) { call.out.Status(call.keyspace.Find(call.key()) ? "string" : "none"); }

void Rename(const Call& call) {
  const std::string_view to = call.args[2];
  if (!call.keyspace.Find(call.key())) return call.out.Error("ERR no such key");
  const bool if_free = call.id == kRenameNx;
  const bool moves = to != call.key() && !(if_free && call.keyspace.Find(to));
  if (moves) {
    CopyTo(call, to);
    call.keyspace.Erase(call.key());
  }
  if_free ? call.out.Integer(moves ? 1 : 0) : call.out.Ok();
}

void Copy(const Call& call) {
  const Args args = call.args;
  bool replace = false;
  for (size_t i = 3; i < args.size(); ++i) {
    if (IsWord(args[i], "replace")) {
      replace = true;
    } else if (IsWord(args[i], "db") && i + 1 < args.size()) {
      const std::optional<int64_t> database = ReadInteger(args[++i], call.out);
      if (!database) return;
      if (*database != 0) return call.out.Error(kNoSuchDatabase);
    } else {
      return call.out.Error(kSyntaxError);
    }
  }
  if (args[1] == args[2]) return call.out.Error("ERR source and destination objects are the same");
  call.out.Integer((replace || !call.keyspace.Find(args[2])) && CopyTo(call, args[2]) ? 1 : 0);
}

Access AccessOfExpire(const Invocation& invocation, const Clock& clock) {
  return AccessToSetExpiry(invocation.args[2], TimeFormOf(invocation.command->id), clock);
}

void Expire(const Call& call) {
  const std::optional<ExpireCondition> condition =
      ReadExpireCondition(call.args.subspan(3), call.out);
  if (!condition) return;
  const std::optional<UnixMillis> expiry =
      ReadExpiry(call, call.args[2], TimeFormOf(call.id), std::numeric_limits<int64_t>::min());
  if (!expiry) return;
  const std::optional<Object> object = call.keyspace.Find(call.key());
  const bool applies = object && condition->Holds(object->expires_at, *expiry);
  if (applies) SetExpiry(call, *object, *expiry);
  call.out.Integer(applies ? 1 : 0);
}

void Ttl(const Call& call) {
  const std::optional<Object> object = call.keyspace.Find(call.key());
  if (!object) return call.out.Integer(-2);
  if (object->expires_at == kNeverExpires) return call.out.Integer(-1);
  const TimeForm form = TimeFormOf(call.id);
  const uint64_t millis = object->expires_at - (form.from_now ? call.keyspace.now() : 0);
  call.out.Integer(form.in_seconds ? (millis + 500) / 1000 : millis);
}

void Persist(const Call& call) {
  const std::optional<Object> object = call.keyspace.Find(call.key());
  const bool expires = object && object->expires_at != kNeverExpires;
  if (expires) call.keyspace.Put({.key = call.key(), .value = object->value});
  call.out.Integer(expires ? 1 : 0);
}

}  // namespace thermos::redis
