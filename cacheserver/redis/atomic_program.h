// A transaction, or a command across partitions, as the code of a step that runs in a buffer.
#pragma once

#include "cacheserver/commands/key_call.h"
#include "cacheserver/request/buffer.h"
#include "common/redis/batch.h"

namespace thermos::redis {

class AtomicProgram final : public Program {
 public:
  // `access` is that of all its commands together.
  AtomicProgram(const AtomicRequest& request, Access access, Protocol protocol,
                size_t max_reply_bytes, const CommandContext& context)
      : request_(request),
        access_(access),
        protocol_(protocol),
        max_reply_bytes_(max_reply_bytes),
        context_(context) {}

  const AtomicRequest& request() const { return request_; }

  // Empties the buffer and replies with an error if the step passes a limit, or if a command fails
  // in a transaction that has an ASSERT.
  size_t Run(Buffer& buffer, ByteBuffer& reply, size_t room) const override;

 private:
  bool IsWatchIntact(Buffer& buffer) const;

  const AtomicRequest request_;
  const Access access_;
  const Protocol protocol_;
  const size_t max_reply_bytes_;
  const CommandContext context_;
};

// What a step's buffer may hold on a server with this memory for clients.
inline size_t MaxWriteBytes(const net::ClientMemory& memory) {
  return std::min(kMaxRequestBytes, memory.largest_bytes());
}

}  // namespace thermos::redis
