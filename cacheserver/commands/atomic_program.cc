#include "cacheserver/commands/atomic_program.h"

#include <algorithm>
#include <string>

#include "cacheserver/commands/handlers.h"

namespace thermos::redis {

bool AtomicProgram::IsWatchIntact(Buffer& buffer) const {
  const Watch* const watch = request_.watch;
  return watch == nullptr || std::ranges::all_of(watch->keys, [&](const std::string& key) {
           return buffer.IsWatched(key, *watch->id);
         });
}

size_t AtomicProgram::Run(Buffer& buffer, ByteBuffer& reply, size_t room) const {
  const size_t start = reply.size();
  ReplyWriter out(reply, protocol_, /*limit=*/SIZE_MAX, room);
  if (!IsWatchIntact(buffer)) {
    out.NullArray();
    return out.size();
  }
  if (request_.is_transaction) out.Array(request_.commands.size());
  for (const Invocation& invocation : request_.commands) {
    if (const auto cover = HandlerOf(*invocation.command).cover) {
      cover({invocation.args, buffer, out});
    } else {
      RunKeyCommand(invocation, access_, buffer, out);
    }
    if (buffer.excess() != Buffer::Excess::kNone || out.size() > max_reply_bytes_) break;
  }
  if (buffer.excess() == Buffer::Excess::kNone && out.size() <= max_reply_bytes_) return out.size();

  buffer.Discard();
  reply.Truncate(start);
  ReplyWriter error(reply, protocol_, max_reply_bytes_);
  const std::string subject = request_.is_transaction ? "ERR the transaction" : "ERR the command";
  switch (buffer.excess()) {
    case Buffer::Excess::kNone:
      error.TooLarge();
      break;
    case Buffer::Excess::kBytes:
      error.Error(subject + " would write more than the limit of " +
                  std::to_string(buffer.max_bytes() / kMiB) + " MiB, so nothing of it was applied");
      break;
    case Buffer::Excess::kWork:
      error.Error(subject + " would copy or search more than the limit of " +
                  std::to_string(Buffer::kMaxWorkBytes / kMiB) +
                  " MiB, so nothing of it was applied");
  }
  return error.size();
}

}  // namespace thermos::redis
