#include "cacheserver/commands/handlers.h"

namespace thermos::redis {
namespace {

// These make a handler of a function that several commands share.
template <auto kRun, TimeForm kForm>
void With(const KeyCall& call) {
  kRun(call, kForm);
}

template <auto kPlan, TimeForm kForm>
void PlanWith(Args args, const Clock& clock, Needs& needs) {
  kPlan(args, clock, needs, kForm);
}

#define DATA_COMMAND(name, arity, scope, keys, access, role, speed, merge, group, syntax, summary, \
                     ...)                                                                          \
  Handler(__VA_ARGS__),
#define SESSION_COMMAND(...) Handler(),

// By row.
constexpr Handler kHandlers[] = {
#include "common/redis/syntax/command_table.inc"
};

}  // namespace

const Handler& HandlerOf(const Command& command) { return kHandlers[command.row]; }

void RunInBuffer(const Invocation& invocation, Access access, Buffer& buffer, ReplyWriter& out,
                 const CommandContext& context, bool may_block) {
  if (const auto cover = HandlerOf(*invocation.command).cover) {
    return cover({invocation.args, invocation.database, buffer, out});
  }
  KeyCall call(invocation, access, buffer, out);
  call.buffer_if_any = &buffer;
  call.context = &context;
  call.may_block = may_block;
  RunKeyCommand(call);
}

Needs NeedsOf(const Invocation& invocation, const Clock& clock) {
  const Command& command = *invocation.command;
  Needs needs{command.access};
  if (invocation.has_turn) needs.access |= Access::kHasTurn;
  if (command.writes()) {
    for (const std::string_view word : invocation.args.subspan(1)) needs.bytes += word.size();
    if (const Handler::Plan plan = HandlerOf(command).plan) plan(invocation.args, clock, needs);
  }
  return needs;
}

}  // namespace thermos::redis
