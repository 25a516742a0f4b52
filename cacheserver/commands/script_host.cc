#include "cacheserver/commands/script_host.h"

#include <glog/logging.h>

#include <algorithm>

#include "cacheserver/commands/handlers.h"
#include "common/base/decimal.h"
#include "common/base/quote.h"
#include "common/redis/request_recorder.h"
#include "common/redis/syntax/arguments.h"
#include "common/security/role.h"

namespace thermos::redis {
namespace {

// In instructions of Lua.
constexpr size_t kWorkPerCall = 100;
constexpr size_t kLeastWorkAfterMiss = 20'000;

// What decides how its writes are admitted, and what its reads are told.
Access Declarable(Access access) {
  constexpr Access kDeclarable =
      Access::kGrow | Access::kRenames | Access::kScan | Access::kAsksUse;
  return static_cast<Access>(Raw(access) & Raw(kDeclarable));
}

// Redis 7.0 lets scripts call BLMPOP and BZMPOP, which then do not wait, but not the older pops.
bool IsBlockingPop(const Command& command) {
  return HasAny(command.access, Access::kBlocks) && command.group != "stream" &&
         !command.name.ends_with("mpop");
}

// Whether it is a read of streams that has BLOCK before any option that is wrong.
bool ReadsStreamsWithBlock(const Invocation& invocation) {
  if (!invocation.command->name.starts_with("xread")) return false;
  const bool is_for_group = invocation.command->name == "xreadgroup";
  const Args args = invocation.args;
  for (size_t i = 1; i + 1 < args.size(); ++i) {
    if (IsWord(args[i], "count") && ParseDecimal(args[i + 1])) {
      i += 1;
    } else if (is_for_group && IsWord(args[i], "group")) {
      i += 2;
    } else if (!is_for_group || !IsWord(args[i], "noack")) {
      return IsWord(args[i], "block");
    }
  }
  return false;
}

// Whether a later request of the pipeline has already used a slot of the invocation's keys in a way
// that conflicts, so that the two would take effect out of order.
bool IsOvertaken(const Invocation& invocation, std::span<const LockMode> overtaken) {
  if (overtaken.empty()) return false;
  const auto conflicts = [writes = invocation.command->writes()](LockMode use) {
    return use == LockMode::kExclusive || (writes && use == LockMode::kShared);
  };
  if (invocation.command->covers_database() || invocation.uses_other_keys)
    return std::ranges::any_of(overtaken, conflicts);
  for (size_t i = 0; i < invocation.key_count(); ++i) {
    if (conflicts(overtaken[Raw(SlotOf(invocation.key(i).name))])) return true;
  }
  return false;
}

}  // namespace

ScriptHost::ScriptHost(const KeyCall& call, bool may_write) : call_(call), may_write_(may_write) {
  ++script_call_.cache->running;
}

// Charges the step for the script's time. A script that used its whole time limit counts as half of
// the work that a step may do.
ScriptHost::~ScriptHost() {
  --script_call_.cache->running;
  const double share =
      std::chrono::duration<double>(clock_.Now() - began_) / script_call_.time_limit;
  const auto bytes = static_cast<size_t>(std::min(share, 1.0) * Buffer::kMaxWorkBytes / 2);
  buffer_.Spend(std::min(bytes, buffer_.work_left()));
}

// An instruction counts as a byte of work too, which ends a script where the clock stands still.
bool ScriptHost::MayGoOn(size_t work) {
  work_ += work;
  if (script_call_.cache->stops != stops_) buffer_.Refuse(Buffer::Excess::kKilled);
  if (work > buffer_.work_left() || clock_.Now() - began_ > script_call_.time_limit) {
    buffer_.Refuse(Buffer::Excess::kScriptTime);
  }
  return buffer_.Spend(work) && work_ <= last_work_.value_or(SIZE_MAX);
}

std::optional<std::string_view> ScriptHost::Call(Args words, Protocol protocol) {
  size_t bytes = 0;
  for (const std::string_view word : words) bytes += word.size();
  if (!buffer_.MayHold(bytes)) return std::nullopt;
  reply_.Clear();
  ReplyWriter out(reply_, protocol, std::min(call_.out.limit(), script_call_.memory_limit));
  Invocation invocation{ResolveCommand(words, error_), words, database_};
  if (!Admit(invocation)) {
    out.Error(error_);
  } else if (IsOvertaken(invocation, call_.context->overtaken)) {
    buffer_.Refuse(Buffer::Excess::kOvertaken);
  } else if (!AnswerHere(invocation, out)) {
    const Access access = NeedsOf(invocation, clock_).access;
    buffer_.Declare(Declarable(access));
    RunInBuffer(invocation, access, buffer_, out, *call_.context, /*may_block=*/false);
  }
  if (out.is_too_large()) buffer_.Refuse(Buffer::Excess::kScriptMemory);
  // Once the buffer lacks a key, the script runs on placeholder answers and might never end. It
  // gets just enough work to ask for some more keys.
  const BufferSource::Lack lack = last_work_ ? BufferSource::Lack::kNone : buffer_.lack();
  if (lack == BufferSource::Lack::kOutOfReach) return std::nullopt;
  if (!last_work_ && (lack == BufferSource::Lack::kWillFetch || buffer_.lacks_page())) {
    last_work_ = work_ + std::max(3 * work_, kLeastWorkAfterMiss);
  }
  return MayGoOn(kWorkPerCall) ? std::optional(reply_.view()) : std::nullopt;
}

bool ScriptHost::Admit(Invocation& invocation) {
  const Command* const command = invocation.command;
  if (command == nullptr) {
    CountIfUnknown(invocation.args, *script_call_.stats);
    error_ = error_.starts_with("ERR wrong number")
                 ? "ERR Wrong number of args calling Redis command from script"
                 : "ERR Unknown Redis command called from script";
    return false;
  }
  const std::string_view name = command->name;
  const bool is_allowed = command->scope == Scope::kKeys
                              ? !command->is_scripted() && command->role < security::Role::kPeer
                              : command->covers_database() || name == "ping" || name == "echo" ||
                                    name == "time" || name == "select";
  if (!is_allowed || IsBlockingPop(*command)) {
    error_ = "ERR This Redis command is not allowed from script";
  } else if (command->role > script_call_.role) {
    error_ =
        "NOPERM " + ExplainDenial("'" + std::string(name) + "'", command->role, script_call_.role);
  } else if (command->writes() && !may_write_) {
    error_ = "ERR Write commands are not allowed from read-only scripts.";
  } else if (ReadsStreamsWithBlock(invocation)) {
    error_ = "ERR " + std::string(invocation.args[0]) +
             " command is not allowed with BLOCK option from scripts";
  } else {
    invocation.FindKeys();
    return invocation.CheckKeys(error_);
  }
  return false;
}

bool ScriptHost::AnswerHere(const Invocation& invocation, ReplyWriter& out) {
  const std::string_view name = invocation.command->name;
  const Args args = invocation.args;
  if (invocation.command->uses_data()) return false;
  if (name == "time") {
    out.Bulks(
        {{std::to_string(buffer_.now() / 1000), std::to_string(buffer_.now() % 1000 * 1000)}});
  } else if (name != "select") {
    args.size() > 2    ? out.Error(ArityError(name))
    : args.size() == 2 ? out.Bulk(args[1])
                       : out.Status("PONG");
  } else if (const std::optional<Space> database = ReadDatabase(args[1], out)) {
    database_ = *database;
    out.Ok();
  }
  return true;
}

std::optional<bool> ScriptHost::MayRun(Args words) {
  const Command* const command = ResolveCommand(words, error_);
  return command == nullptr ? std::nullopt : std::optional(command->role <= script_call_.role);
}

// As in Redis, the two lowest levels are not written by default.
void ScriptHost::Log(int level, std::string_view text) {
  constexpr int kNotice = 2;
  if (level < kNotice) return;
  LOG_EVERY_T(INFO, 0.01) << "a script logs: " << Quote(text);
}

}  // namespace thermos::redis
