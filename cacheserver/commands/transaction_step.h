// WATCH and EXEC on a keyspace.
#pragma once

#include <limits>
#include <memory>
#include <span>

#include "cacheserver/request/job.h"
#include "common/redis/codec.h"
#include "common/redis/command.h"
#include "common/redis/session.h"

namespace thermos::redis {

class KeyWatch final : public Watch {
 public:
  void Add(Args keys, Keyspace& keyspace);
  bool Changed(UnixMillis now) const { return *changed_ || first_expiry_ < now; }

 private:
  const std::shared_ptr<ChangeFlag> changed_ = std::make_shared<ChangeFlag>(false);
  // A key that expires has changed, though nobody may have erased it yet.
  UnixMillis first_expiry_ = std::numeric_limits<UnixMillis>::max();
};

// Writes the array of the commands' replies.
void RunTransaction(std::span<const Invocation> commands, Access access, Keyspace& keyspace,
                    ReplyWriter& out);

}  // namespace thermos::redis
