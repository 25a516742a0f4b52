// A node's refusals, as the errors that Redis Cluster clients act on.
#pragma once

#include <string_view>

#include "cacheserver/request/job.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {

void WriteFailure(Slot slot, const Failure& failure, ReplyWriter& out);
void WriteMoved(Slot slot, std::string_view resp_address, ReplyWriter& out);

}  // namespace thermos::redis
