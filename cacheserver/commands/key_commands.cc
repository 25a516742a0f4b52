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

constexpr std::string_view kNoSuchKey = "ERR no such key";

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
bool CopyTo(const KeyCall& call, std::string_view to, bool with_pin) {
  std::optional<Object> object = call.keyspace.Find(call.key());
  if (!object) return false;
  object->key = to;
  object->pinned &= with_pin;
  call.keyspace.Put(*object);
  return true;
}

// A pin moves with its key, though it does not multiply.
void MoveTo(const KeyCall& call, std::string_view to) {
  CopyTo(call, to, /*with_pin=*/true);
  call.keyspace.Erase(call.key());
}

}  // namespace

void Del(const KeyCall& call) {
  int64_t erased = 0;
  for (const std::string_view key : call.args.subspan(1)) erased += call.keyspace.Erase(key);
  call.out.Integer(erased);
}

void Exists(const KeyCall& call) {
  call.out.Integer(std::ranges::count_if(
      call.args.subspan(1), [&call](auto key) { return call.keyspace.Peek(key).has_value(); }));
}

void Type(const KeyCall& call) {
  call.out.Status(call.keyspace.Peek(call.key()) ? "string" : "none");
}

void PlanRename(Args args, const Clock& /*clock*/, Needs& needs) {
  if (args[2].size() > args[1].size()) needs.access |= Access::kGrow;
}

void Rename(const KeyCall& call) {
  if (!call.keyspace.Peek(call.key())) return call.out.Error(kNoSuchKey);
  if (call.args[2] != call.key()) MoveTo(call, call.args[2]);
  call.out.Ok();
}

void RenameNx(const KeyCall& call) {
  if (!call.keyspace.Peek(call.key())) return call.out.Error(kNoSuchKey);
  const bool is_free = !call.keyspace.Peek(call.args[2]);
  if (is_free) MoveTo(call, call.args[2]);
  call.out.Integer(is_free ? 1 : 0);
}

void Copy(const KeyCall& call) {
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
  call.out.Integer(
      (replace || !call.keyspace.Peek(args[2])) && CopyTo(call, args[2], /*with_pin=*/false) ? 1
                                                                                             : 0);
}

void PlanExpire(Args args, const Clock& clock, Needs& needs, TimeForm form) {
  needs.access = AccessToSetExpiry(args[2], form, clock);
}

void Expire(const KeyCall& call, TimeForm form) {
  const std::optional<ExpireCondition> condition =
      ReadExpireCondition(call.args.subspan(3), call.out);
  if (!condition) return;
  const std::optional<UnixMillis> expiry =
      ReadExpiry(call, call.args[2], form, std::numeric_limits<int64_t>::min());
  if (!expiry) return;
  const std::optional<Object> object = call.keyspace.Find(call.key());
  const bool applies = object && condition->Holds(object->expires_at, *expiry);
  if (applies) SetExpiry(call, *object, *expiry);
  call.out.Integer(applies ? 1 : 0);
}

void Ttl(const KeyCall& call, TimeForm form) {
  const std::optional<KeyInfo> key = call.keyspace.Peek(call.key());
  if (!key) return call.out.Integer(-2);
  if (key->expires_at == kNeverExpires) return call.out.Integer(-1);
  const uint64_t millis = key->expires_at - (form.from_now ? call.keyspace.now() : 0);
  call.out.Integer(form.in_seconds ? (millis + 500) / 1000 : millis);
}

void Persist(const KeyCall& call) {
  const std::optional<Object> object = call.keyspace.Find(call.key());
  const bool expires = object && object->expires_at != kNeverExpires;
  if (expires) call.keyspace.Put({.key = call.key(), .value = object->value});
  call.out.Integer(expires ? 1 : 0);
}

}  // namespace thermos::redis
