#include "cacheserver/commands/handlers.h"

#include <glog/logging.h>

#include "common/base/decimal.h"
#include "common/base/limits.h"

namespace thermos::redis {

using enum CommandId;

Access AccessOf(const Invocation& invocation, const Clock& clock) {
  if (!invocation.command->writes()) return Access::kRead;
  switch (invocation.command->id) {
    case kSet:
      return AccessOfSet(invocation.args);
    case kSetEx:
    case kPSetEx:
    case kMSet:
      return Access::kWrite | Access::kGrow;
    case kGetEx:
      return AccessOfGetEx(invocation.args, clock);
    case kGetDel:
    case kDel:
    case kUnlink:
      return Access::kRead | Access::kErase;
    case kRename:
    case kRenameNx:
      return Access::kRead | Access::kWrite | Access::kErase |
             (invocation.args[2].size() > invocation.args[1].size() ? Access::kGrow
                                                                    : Access::kNone);
    case kExpire:
    case kPExpire:
    case kExpireAt:
    case kPExpireAt:
      return AccessOfExpire(invocation, clock);
    case kPersist:
      return Access::kRead | Access::kWrite;
    default:
      return Access::kRead | Access::kWrite | Access::kGrow;
  }
}

void AddWriteSize(const Invocation& invocation, WriteSize& size) {
  const CommandId id = invocation.command->id;
  if (!invocation.command->writes()) return;
  for (const std::string_view word : invocation.args.subspan(1)) size.bytes += word.size();
  size.extends |= id == kAppend || id == kSetRange || id == kCopy;
  size.renames |= id == kRename || id == kRenameNx;
  size.rewrites |= size.renames || id == kExpire || id == kPExpire || id == kExpireAt ||
                   id == kPExpireAt || id == kPersist || id == kGetEx;
  if (id != kSetRange) return;
  // The value is padded up to the offset. One out of range gets the command's own error.
  const auto offset = static_cast<size_t>(ParseDecimal(invocation.args[2]).value_or(0));
  if (offset <= kMaxValueBytes) size.bytes += offset;
}

void RunKeyCommand(const Invocation& invocation, Access access, Keyspace& keyspace,
                   ReplyWriter& out) {
  const Command& command = *invocation.command;
  const Call call{command.id, command.name, invocation.args, access, keyspace, out};
  // clang-format off
  switch (command.id) {
    case kGet: return call.ReplyValue(keyspace.Find(call.key()));
    case kSet: return Set(call);
    case kSetNx: return SetNx(call);
    case kSetEx: case kPSetEx: return SetEx(call);
    case kGetSet: return GetSet(call);
    case kGetDel: return GetDel(call);
    case kGetEx: return GetEx(call);
    case kMGet: return MGet(call);
    case kMSet: case kMSetNx: return MSet(call);
    case kAppend: return Append(call);
    case kStrLen: return StrLen(call);
    case kGetRange: return GetRange(call);
    case kSetRange: return SetRange(call);
    case kIncr: case kDecr: case kIncrBy: case kDecrBy: return IncrBy(call);
    case kIncrByFloat: return IncrByFloat(call);
    case kDel: case kUnlink: return Del(call);
    case kExists: case kTouch: return Exists(call);
    case kType: return Type(call);
    case kRename: case kRenameNx: return Rename(call);
    case kCopy: return Copy(call);
    case kExpire: case kPExpire: case kExpireAt: case kPExpireAt: return Expire(call);
    case kTtl: case kPTtl: case kExpireTime: case kPExpireTime: return Ttl(call);
    case kPersist: return Persist(call);
    default: LOG(FATAL) << command.name << " names no keys";
  }
  // clang-format on
}

}  // namespace thermos::redis
