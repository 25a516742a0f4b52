#pragma once

#include "absl/status/status.h"
#include "client/kvctl/cli/command_line.h"
#include "client/kvctl/transfer/record_writer.h"

namespace thermos::kvctl {

// Copies the keys of the Redis or Redis Cluster that --from names, with their expiries, and
// says on standard error what it left behind. It only reads there.
absl::Status ImportRedis(const ParsedCommand& command, RecordWriter& writer);

}  // namespace thermos::kvctl
