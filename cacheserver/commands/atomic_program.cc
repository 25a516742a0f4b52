#include "cacheserver/commands/atomic_program.h"

#include <algorithm>
#include <string>

#include "cacheserver/commands/handlers.h"

namespace thermos::redis {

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
  for (const Invocation& invocation : request_.commands) {
    RunInBuffer(invocation, access_, buffer, out, surroundings_, !request_.is_transaction);
    if (buffer.excess() != Buffer::Excess::kNone || out.is_too_large()) break;
  }
  if (!buffer.is_spoilt() && !out.is_too_large()) return out.size();

  buffer.Discard();
  reply.Truncate(start);
  const bool is_too_large = !buffer.is_spoilt();
  ReplyWriter error(reply, protocol_, max_reply_bytes_);
  const std::string subject = request_.is_transaction              ? "ERR the transaction "
                              : HasAny(access_, Access::kScripted) ? "ERR the script "
                                                                   : "ERR the command ";
  is_too_large ? error.TooLarge() : error.Error(subject + ExplainRefusal(buffer));
  return error.size();
}

}  // namespace thermos::redis
