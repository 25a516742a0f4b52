#include "common/redis/access.h"

#include <utility>

namespace thermos::redis {

using security::Role;

// There is no default, so the compiler asks about a new command, and until then nobody may run it.
Role RoleNeededFor(CommandId id) {
  using enum CommandId;
  // clang-format off
  switch (id) {
    case kAuth: case kHello: case kQuit: case kReset:
      return Role::kNone;

    case kGet: case kMGet: case kStrLen: case kGetRange: case kExists: case kTouch: case kType:
    case kTtl: case kPTtl: case kExpireTime: case kPExpireTime:
    case kRandomKey: case kKeys: case kScan: case kDbSize:
    case kMulti: case kExec: case kDiscard: case kWatch: case kUnwatch:
    case kPing: case kEcho: case kSelect: case kTime: case kInfo: case kHelp:
    case kClient: case kClientId: case kClientSetName: case kClientGetName: case kClientSetInfo:
    case kClientInfo:
    case kCommand: case kCommandCount: case kCommandInfo: case kCommandDocs: case kCommandGetKeys:
    case kConfig: case kConfigGet:
    case kReadOnly: case kReadWrite: case kAsking:
    case kCluster: case kClusterSlots: case kClusterShards: case kClusterNodes: case kClusterInfo:
    case kClusterMyId: case kClusterKeySlot: case kClusterCountKeysInSlot:
      return Role::kRead;

    case kSet: case kSetNx: case kSetEx: case kPSetEx: case kGetSet: case kGetDel: case kGetEx:
    case kMSet: case kMSetNx: case kAppend: case kSetRange:
    case kIncr: case kDecr: case kIncrBy: case kDecrBy: case kIncrByFloat:
    case kDel: case kUnlink: case kRename: case kRenameNx: case kCopy:
    case kExpire: case kPExpire: case kExpireAt: case kPExpireAt: case kPersist: case kWait:
      return Role::kWrite;

    case kFlushDb: case kFlushAll: case kClientList:
      return Role::kAdmin;

    case kClusterProxy: case kClusterPartition: case kClusterLog:
      return Role::kPeer;
  }
  // clang-format on
  return Role::kNobody;
}

bool Authorize(const Command* command, Session& session, std::string& error) {
  const Role held = session.role();
  // Only a client who has logged in hears that a command is unknown.
  const Role needed = command == nullptr ? Role::kRead : RoleNeededFor(command->id);
  if (held >= needed) return true;
  if (held == Role::kNone) {
    error = kNoAuth;
    session.ending = session.grant != nullptr;
  } else {
    error = "NOPERM " + ExplainDenial("'" + std::string(command->name) + "'", needed, held);
  }
  return false;
}

bool LogIn(std::string_view user, std::string_view token, Session& session, ReplyWriter& out) {
  const security::Tokens* const tokens = session.port().tokens.get();
  if (user == "default") {
    if (tokens == nullptr) return true;  // As in Redis, whose one user then accepts any password.
    if (auto grant = tokens->Admit(token, session.may_be_peer); grant.ok()) {
      session.grant = *std::move(grant);
      return true;
    }
  }
  out.Error("WRONGPASS invalid username-password pair or user is disabled.");
  return false;
}

}  // namespace thermos::redis
