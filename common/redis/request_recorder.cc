#include "common/redis/request_recorder.h"

#include <algorithm>
#include <array>
#include <initializer_list>

namespace thermos::redis {
namespace {

using Outcome = CommandRecorder::Outcome;
using Way = ReplyTrace::Way;

// Empty unless the reply is an error.
std::string_view CodeOf(std::string_view reply) {
  return IsError(reply) ? reply.substr(1, reply.find_first_of(" \r") - 1) : "";
}

bool IsOneOf(std::string_view code, std::initializer_list<std::string_view> codes) {
  return std::ranges::find(codes, code) != codes.end();
}

// A master hides most of these from its client, and makes others itself.
bool IsOfFailover(std::string_view reply) {
  return IsError(reply) &&
         IsOneOf(CodeOf(reply), {"MOVED", "TRYAGAIN", "CLUSTERDOWN", "UNCERTAIN"});
}

Outcome OutcomeOf(std::string_view code, Way way) {
  const bool has_run = way != Way::kRefused && way != Way::kQueued &&
                       !IsOneOf(code, {"MOVED", "TRYAGAIN", "CLUSTERDOWN", "OOM", "MISCONF"});
  return has_run ? Outcome::kFailed : Outcome::kRejected;
}

// A token comes with a command that needs no login, or with one like CONFIG SET requirepass, which
// uses no keys and fails.
Args WithoutTokens(const Invocation& invocation, bool has_failed,
                   std::array<std::string_view, 2>& scratch) {
  const Command& command = *invocation.command;
  const bool may_have_token =
      command.role == security::Role::kNone || (has_failed && !command.uses_data());
  if (!may_have_token || invocation.args.size() == 1) return invocation.args;
  return scratch = {invocation.args[0], "(redacted)"};
}

}  // namespace

void RequestRecorder::Record(const Invocation& invocation, std::string_view reply,
                             const ReplyTrace& trace, const Transaction* transaction) {
  const Command* const command = invocation.command;
  if (session_.from_proxy()) {
    const bool is_of_client = command != nullptr && command->role != security::Role::kPeer &&
                              (command->uses_data() || command->name == "exec");
    const bool is_repeated = invocation.origin != nullptr && invocation.origin->address.empty();
    if (!is_of_client || is_repeated || IsOfFailover(reply)) return;
  }
  if (trace.way == Way::kQueued && !IsError(reply)) return;
  const bool is_counted_elsewhere = trace.way == Way::kForwarded && !IsOfFailover(reply);
  if (transaction != nullptr) RecordCommands(*transaction, reply, invocation, is_counted_elsewhere);
  if (is_counted_elsewhere) return;
  if (command != nullptr) return Enter(invocation, invocation.origin.get(), reply, trace);
  if (const Command* const known = IdentifyCommand(invocation.args)) {
    return Enter({.command = known}, nullptr, reply, trace);
  }
  recorder_.stats().CountError(CodeOf(reply));
  // The number of names is limited, so a client that has not logged in must not add any.
  if (session_.role() != security::Role::kNone) CountIfUnknown(invocation.args, recorder_.stats());
}

void RequestRecorder::RecordCommands(const Transaction& transaction, std::string_view reply,
                                     const Invocation& exec, bool was_forwarded) {
  ReplyReader replies(reply);
  if (replies.Next().type != ReplyToken::Type::kArray) return;
  auto keyed = transaction.keyed().begin();
  for (const Invocation& each : transaction.commands()) {
    const std::string_view its_reply = replies.NextWhole();
    const bool uses_data = each.command->uses_data();
    const Duration ran_for = uses_data ? keyed++->ran_for : Duration::zero();
    if (!uses_data || !was_forwarded) Enter(each, exec.origin.get(), its_reply, {ran_for});
  }
}

void RequestRecorder::Enter(const Invocation& invocation, const Origin* origin,
                            std::string_view reply, const ReplyTrace& trace) {
  const Command& command = *invocation.command;
  CommandRecorder::Finished finished{
      .number = command.row, .name = command.name, .took = trace.ran_for};
  if (IsError(reply)) {
    recorder_.stats().CountError(CodeOf(reply));
    finished.outcome = OutcomeOf(CodeOf(reply), trace.way);
  }
  if (command.role == security::Role::kPeer || !recorder_.Count(finished)) return;
  if (origin == nullptr) origin = session_.FindOrigin().get();
  std::array<std::string_view, 2> scratch;
  recorder_.Show(finished, {WithoutTokens(invocation, IsError(reply), scratch), invocation.database,
                            origin->address, origin->name});
}

void CountIfUnknown(Args args, CommandStats& stats) {
  if (IdentifyCommand(args) != nullptr) return;
  const Command* const parent = IdentifyCommand(args.first(1));
  parent != nullptr ? stats.CountUnknown(args[1], parent->name) : stats.CountUnknown(args[0]);
}

}  // namespace thermos::redis
