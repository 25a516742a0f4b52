// Commands that store and fetch whole values.
#include "cacheserver/commands/expiry.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/types/strings.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

// What SET and GETEX may be told. An option may be repeated, but not contradicted.
struct Options {
  bool if_absent = false;
  bool if_present = false;
  bool get = false;
  bool keep_expiry = false;
  bool persist = false;
  std::optional<TimeForm> form;
  std::string_view time;

  bool needs_old() const { return if_absent || if_present || get || keep_expiry; }
};

std::optional<TimeForm> TimeFormNamed(std::string_view word) {
  if (IsWord(word, "ex")) return kSeconds;
  if (IsWord(word, "px")) return kMillis;
  if (IsWord(word, "exat")) return kUnixSeconds;
  if (IsWord(word, "pxat")) return kUnixMillis;
  return std::nullopt;
}

std::optional<Options> ParseOptions(Args words) {
  Options options;
  for (size_t i = 0; i < words.size(); ++i) {
    if (const std::optional<TimeForm> form = TimeFormNamed(words[i])) {
      if (++i == words.size() || options.form.value_or(*form) != *form) return std::nullopt;
      options.form = form;
      options.time = words[i];
    } else if (IsWord(words[i], "nx")) {
      options.if_absent = true;
    } else if (IsWord(words[i], "xx")) {
      options.if_present = true;
    } else if (IsWord(words[i], "get")) {
      options.get = true;
    } else if (IsWord(words[i], "keepttl")) {
      options.keep_expiry = true;
    } else if (IsWord(words[i], "persist")) {
      options.persist = true;
    } else {
      return std::nullopt;
    }
  }
  if (options.if_absent && options.if_present) return std::nullopt;
  if (options.form && (options.keep_expiry || options.persist)) return std::nullopt;
  return options;
}

void PutPairs(const KeyCall& call) {
  for (size_t i = 1; i < call.args.size(); i += 2) {
    WriteString(call.keyspace, call.key(i), call.args[i + 1]);
  }
}

}  // namespace

void Get(const KeyCall& call) {
  if (std::optional<Object> string; call.FindString(call.key(), string)) call.ReplyString(string);
}

void PlanSet(Args args, const Clock& /*clock*/, Needs& needs) {
  if (args.size() == 3) return;
  const std::optional<Options> options = ParseOptions(args.subspan(3));
  if (options && options->needs_old()) needs.access |= Access::kRead;
  if (options && options->get) needs.access |= Access::kReturnsValues;
}

void Set(const KeyCall& call) {
  if (call.args.size() == 3) {
    WriteString(call.keyspace, call.key(), call.args[2]);
    return call.out.Ok();
  }
  const std::optional<Options> options = ParseOptions(call.args.subspan(3));
  if (!options || options->persist) return call.out.Error(kSyntaxError);
  UnixMillis expires_at = kNeverExpires;
  if (options->form) {
    const std::optional<UnixMillis> expiry = ReadExpiry(call, options->time, *options->form, 1);
    if (!expiry) return;
    expires_at = *expiry;
  }
  if (options->needs_old()) {
    const std::optional<Object> old = call.keyspace.Find(call.key());
    if (options->get && old && old->type != ObjectType::kString) return call.out.Error(kWrongType);
    const bool refused = old ? options->if_absent : options->if_present;
    if (options->get) call.ReplyString(old);
    if (refused && !options->get) call.out.Null();
    if (refused) return;
    if (old && options->keep_expiry) expires_at = old->expires_at;
  }
  WriteString(call.keyspace, call.key(), call.args[2], expires_at);
  if (!options->get) call.out.Ok();
}

void SetNx(const KeyCall& call) {
  const bool absent = !call.keyspace.Peek(call.key());
  if (absent) WriteString(call.keyspace, call.key(), call.args[2]);
  call.out.Integer(absent ? 1 : 0);
}

void SetEx(const KeyCall& call, TimeForm form) {
  const std::optional<UnixMillis> expiry = ReadExpiry(call, call.args[2], form, 1);
  if (!expiry) return;
  WriteString(call.keyspace, call.key(), call.args[3], *expiry);
  call.out.Ok();
}

void GetSet(const KeyCall& call) {
  std::optional<Object> old;
  if (!call.FindString(call.key(), old)) return;
  call.ReplyString(old);
  WriteString(call.keyspace, call.key(), call.args[2]);
}

void GetDel(const KeyCall& call) {
  std::optional<Object> object;
  if (!call.FindString(call.key(), object)) return;
  call.ReplyString(object);
  if (object) call.keyspace.Erase(call.key());
}

void PlanGetEx(Args args, const Clock& clock, Needs& needs) {
  const std::optional<Options> options = ParseOptions(args.subspan(2));
  if (options && options->persist) return;
  needs.access = options && options->form ? AccessToSetExpiry(options->time, *options->form, clock)
                                          : Access::kRead;
  needs.access |= Access::kReturnsValues;
}

void GetEx(const KeyCall& call) {
  const std::optional<Options> options = ParseOptions(call.args.subspan(2));
  if (!options || options->needs_old()) return call.out.Error(kSyntaxError);
  std::optional<Object> object;
  if (!call.FindString(call.key(), object)) return;
  if (!object) return call.out.Null();
  std::optional<UnixMillis> expiry;
  if (options->form) {
    expiry = ReadExpiry(call, options->time, *options->form, 1);
    if (!expiry) return;
  }
  call.ReplyString(object);
  if (expiry) {
    SetExpiry(call, *object, *expiry);
  } else if (options->persist && object->expires_at != kNeverExpires) {
    object->expires_at = kNeverExpires;
    call.keyspace.Put(*object);
  }
}

void MGet(const KeyCall& call) {
  const size_t start = call.out.size();
  call.out.Array(call.args.size() - 1);
  for (size_t word = 1; word < call.args.size(); ++word) {
    std::optional<Object> object = call.keyspace.Find(call.key(word));
    if (object && object->type != ObjectType::kString) object.reset();
    // A step in a buffer is refused whole.
    if (object && call.buffer_if_any == nullptr &&
        call.out.size() + StringLength(*object) > call.out.limit()) {
      call.out.Truncate(start);
      return call.out.TooLarge();
    }
    call.ReplyString(object);
    call.keyspace.Release(call.key(word));
  }
}

void MSet(const KeyCall& call) {
  if (call.args.size() % 2 == 0) return call.out.Error(ArityError(call.name));
  PutPairs(call);
  call.out.Ok();
}

void MSetNx(const KeyCall& call) {
  if (call.args.size() % 2 == 0) return call.out.Error(ArityError(call.name));
  for (size_t i = 1; i < call.args.size(); i += 2) {
    if (call.keyspace.Peek(call.key(i))) return call.out.Integer(0);
  }
  PutPairs(call);
  call.out.Integer(1);
}

}  // namespace thermos::redis
