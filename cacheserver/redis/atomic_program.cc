#include "cacheserver/redis/atomic_program.h"

#include <algorithm>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cacheserver/commands/handlers.h"

namespace thermos::redis {
namespace {

bool HasAssertion(const AtomicRequest& request) {
  return std::ranges::any_of(request.commands, [](const Invocation& invocation) {
    return invocation.command->name == "assert";
  });
}

}  // namespace

bool AtomicProgram::IsWatchIntact(Buffer& buffer) const {
  const Watch* const watch = request_.watch;
  return watch == nullptr || std::ranges::all_of(watch->keys, [&](Key key) {
           return buffer.IsWatched(key, *watch->id);
         });
}

size_t AtomicProgram::Run(Buffer& buffer, ByteBuffer& reply, size_t room) const {
  const size_t start = reply.size();
  ReplyWriter out(reply, protocol_, max_reply_bytes_, room);
  if (!IsWatchIntact(buffer)) {
    out.NullArray();
    return out.size();
  }
  if (request_.is_transaction) out.Array(request_.commands.size());
  const bool is_all_or_none = request_.is_transaction && HasAssertion(request_);
  Instant began = request_.is_transaction ? context_.clock.Now() : Instant();
  for (const Invocation& invocation : request_.commands) {
    const size_t before = out.size();
    RunInBuffer(invocation, access_, buffer, out, context_, !request_.is_transaction);
    if (request_.is_transaction) {
      const Instant now = context_.clock.Now();
      invocation.ran_for += now - std::exchange(began, now);
    }
    if (buffer.excess() != Buffer::Excess::kNone || out.is_too_large()) break;
    // An error that did not fit into the reply is missed here. The step then runs again with more
    // room, and finds it.
    if (!is_all_or_none || buffer.must_be_discarded() || !resp::IsError(out.Since(before)))
      continue;
    const std::string abort =
        absl::StrCat("EXECABORT command ", &invocation - request_.commands.data() + 1,
                     " on keys has failed, so nothing was applied: ",
                     std::string(ReplyReader(out.Since(before)).Next().text));
    buffer.Discard();
    reply.Truncate(start);
    ReplyWriter error(reply, protocol_, max_reply_bytes_);
    error.Error(abort);
    return error.size();
  }
  if (!buffer.must_be_discarded() && !out.is_too_large()) return out.size();

  buffer.Discard();
  reply.Truncate(start);
  const bool is_too_large = !buffer.must_be_discarded();
  ReplyWriter error(reply, protocol_, max_reply_bytes_);
  const std::string subject = request_.is_transaction              ? "ERR the transaction "
                              : HasAny(access_, Access::kScripted) ? "ERR the script "
                                                                   : "ERR the command ";
  is_too_large ? error.TooLarge() : error.Error(subject + ExplainRefusal(buffer));
  return error.size();
}

}  // namespace thermos::redis
