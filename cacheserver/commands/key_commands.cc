// Commands about keys and their expiry, whatever the values.
#include <algorithm>
#include <limits>
#include <string>
#include <utility>

#include "cacheserver/commands/expiry.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/types/collection.h"
#include "cacheserver/types/strings.h"
#include "cacheserver/types/values.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

constexpr std::string_view kSameObjects = "ERR source and destination objects are the same";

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

// False if the key is absent, or `to` is taken and may not be replaced.
bool MoveTo(const KeyCall& call, Key to, bool replaces) {
  const std::optional<Object> object = call.keyspace.Find(call.key());
  if (!object || (!replaces && call.keyspace.Peek(to))) return false;
  if (to != call.key()) MoveValue(call.buffer(), *object, to);
  return true;
}

}  // namespace

void Del(const KeyCall& call) {
  int64_t erased = 0;
  for (size_t word = 1; word < call.args.size(); ++word)
    erased += call.keyspace.Erase(call.key(word));
  call.out.Integer(erased);
}

void Exists(const KeyCall& call) {
  int64_t found = 0;
  for (size_t word = 1; word < call.args.size(); ++word)
    found += call.keyspace.Peek(call.key(word)) ? 1 : 0;
  call.out.Integer(found);
}

void Type(const KeyCall& call) {
  const std::optional<KeyInfo> key = call.keyspace.Peek(call.key());
  call.out.Status(key ? NameOf(key->type) : "none");
}

void PlanRename(Args args, const Clock& /*clock*/, Needs& needs) {
  if (args[2].size() > args[1].size()) needs.access |= Access::kGrow;
}

void Rename(const KeyCall& call) {
  MoveTo(call, call.key(2), /*replaces=*/true) ? call.out.Ok() : call.out.Error(kNoSuchKey);
}

void RenameNx(const KeyCall& call) {
  if (!call.keyspace.Peek(call.key())) return call.out.Error(kNoSuchKey);
  call.out.Integer(MoveTo(call, call.key(2), /*replaces=*/false) ? 1 : 0);
}

void Move(const KeyCall& call) {
  const std::optional<Space> database = ReadDatabase(call.args[2], call.out);
  if (!database) return;
  if (*database == call.invocation.database) return call.out.Error(kSameObjects);
  call.out.Integer(MoveTo(call, {call.args[1], *database}, /*replaces=*/false) ? 1 : 0);
}

void Copy(const KeyCall& call) {
  const Args args = call.args;
  Key to = call.key(2);
  bool replaces = false;
  for (size_t i = 3; i < args.size(); ++i) {
    if (IsWord(args[i], "replace")) {
      replaces = true;
    } else if (IsWord(args[i], "db") && i + 1 < args.size()) {
      const std::optional<Space> database = ReadDatabase(args[++i], call.out);
      if (!database) return;
      to.space = *database;
    } else {
      return call.out.Error(kSyntaxError);
    }
  }
  if (to == call.key()) return call.out.Error(kSameObjects);
  const std::optional<Object> object =
      replaces || !call.keyspace.Peek(to) ? call.keyspace.Find(call.key()) : std::nullopt;
  if (object) CopyValue(call.buffer(), *object, to);
  call.out.Integer(object ? 1 : 0);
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
  std::optional<Object> object = call.keyspace.Find(call.key());
  const bool expires = object && std::exchange(object->expires_at, kNeverExpires) != kNeverExpires;
  if (expires) call.keyspace.Put(*object);
  call.out.Integer(expires ? 1 : 0);
}

// AtomicProgram has the other half: what an error does to a transaction with an ASSERT.
void Assert(const KeyCall& call) {
  const std::string_view expected = call.args[3];
  bool holds = false;
  if (IsWord(call.args[2], "value")) {
    const std::optional<Object> object = call.keyspace.Find(call.key());
    std::string scratch;
    holds = object && object->type == ObjectType::kString &&
            StringLength(*object) == expected.size() &&
            ReadString(call.keyspace, *object, scratch) == expected;
  } else if (IsWord(call.args[2], "pexpiretime")) {
    const std::optional<int64_t> expiry = ReadInteger(expected, call.out);
    if (!expiry) return;
    const std::optional<KeyInfo> key = call.keyspace.Peek(call.key());
    holds = *expiry == (!key ? -2 : key->expires_at == kNeverExpires ? -1 : key->expires_at);
  } else {
    return call.out.Error(kSyntaxError);
  }
  holds ? call.out.Ok() : call.out.Error("ERR the key is not as asserted");
}

}  // namespace thermos::redis
