// A command of Scope::kKeys as it runs in a step, and what most of their handlers do.
#pragma once

#include <optional>
#include <string_view>

#include "cacheserver/pubsub/subscription_table.h"
#include "cacheserver/request/buffer.h"
#include "cacheserver/request/spanning_step.h"
#include "common/redis/syntax/command.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {

// What a command may use beside its keys.
struct CommandContext {
  const SubscriptionTable& subscriptions;
  const Clock& clock;
  // For each slot, how later requests of the pipeline have already used it on other loops. Empty if
  // none has run.
  std::span<const LockMode> overtaken = {};
};

struct KeyCall {
  // For a step that runs straight on the store, and has declared `access`.
  KeyCall(const Invocation& invocation, Access access, Keyspace& keyspace, ReplyWriter& out)
      : invocation(invocation), access(access), keyspace(keyspace), out(out) {}

  Key key(size_t word = 1) const { return {args[word], invocation.database}; }
  // Only for a command that is buffered.
  Buffer& buffer() const { return *buffer_if_any; }

  // The methods that return false or nothing have then written an error.
  bool Fail(std::string_view error) const {
    out.Error(error);
    return false;
  }
  bool HasRightType(const auto& collection) const {
    return !collection.is_of_other_type() || Fail(kWrongType);
  }
  // `string` stays empty if the key is absent.
  bool FindString(Key of, std::optional<Object>& string) const {
    string = keyspace.Find(of);
    return !string || string->type == ObjectType::kString || Fail(kWrongType);
  }
  // Gives the string's length without reading its value, and 0 for an absent key.
  std::optional<size_t> StringLengthOf(Key of) const;

  void ReplyString(const std::optional<Object>& string) const;
  // False once the reply has passed its limit, so that a visitor can stop early.
  bool reply_fits() const { return !out.is_too_large(); }

  const Invocation& invocation;
  const std::string_view name = invocation.command->name;
  const Args args = invocation.args;
  const Access access;
  Keyspace& keyspace;
  ReplyWriter& out;
  Buffer* buffer_if_any = nullptr;
  const CommandContext* context = nullptr;  // Set with the buffer.
  bool may_block = false;                   // False in a transaction or a script.
};

}  // namespace thermos::redis
