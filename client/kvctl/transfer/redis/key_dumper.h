// Copies a running Redis key by key, with commands that only read.
#pragma once

#include "absl/status/statusor.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/transfer/loading/omissions.h"
#include "client/kvctl/transfer/redis/redis_source.h"

namespace thermos::kvctl {

// Returns the chosen databases as a temporary RDB file. Its keys are read at different moments.
// What cannot be read goes to `omissions`. It fails if slots move meanwhile.
absl::StatusOr<InputFile> DumpKeys(const RedisSource& source, Omissions& omissions);

}  // namespace thermos::kvctl
