// The commands that name keys, as steps on a keyspace.
#pragma once

#include <optional>

#include "cacheserver/request/job.h"
#include "cacheserver/request/keyspace.h"
#include "common/redis/command.h"
#include "common/resp/reply_writer.h"

namespace thermos::redis {

// The least that a request of Scope::kKeys may need.
Access AccessOf(const Invocation& invocation, const Clock& clock);

// Adds what it may store to `size`.
void AddWriteSize(const Invocation& invocation, WriteSize& size);

// Runs it, in a step that declared `access`.
void RunKeyCommand(const Invocation& invocation, Access access, Keyspace& keyspace,
                   ReplyWriter& out);

// What follows is for the files that hold the commands.

struct Call {
  CommandId id;
  std::string_view name;
  Args args;
  Access access;
  Keyspace& keyspace;
  ReplyWriter& out;

  std::string_view key() const { return args[1]; }
  void ReplyValue(const std::optional<Object>& object) const {
    object ? out.Bulk(object->value) : out.Null();
  }
};

// string_commands.cc
Access AccessOfSet(Args args);
Access AccessOfGetEx(Args args, const Clock& clock);
void Set(const Call& call);
void SetNx(const Call& call);
void SetEx(const Call& call);
void GetSet(const Call& call);
void GetDel(const Call& call);
void GetEx(const Call& call);
void MGet(const Call& call);
void MSet(const Call& call);

// edit_commands.cc
void Append(const Call& call);
void StrLen(const Call& call);
void GetRange(const Call& call);
void SetRange(const Call& call);
void IncrBy(const Call& call);
void IncrByFloat(const Call& call);

// key_commands.cc
Access AccessOfExpire(const Invocation& invocation, const Clock& clock);
void Del(const Call& call);
void Exists(const Call& call);
void Type(const Call& call);
void Rename(const Call& call);
void Copy(const Call& call);
void Expire(const Call& call);
void Ttl(const Call& call);
void Persist(const Call& call);

}  // namespace thermos::redis
