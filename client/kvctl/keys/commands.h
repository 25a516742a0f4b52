// The commands that read and write keys.
#pragma once

#include "absl/status/status.h"
#include "client/kvctl/cli/command_line.h"

namespace thermos::kvctl {

absl::Status Get(const ParsedCommand& command);
absl::Status Put(const ParsedCommand& command);
absl::Status Del(const ParsedCommand& command);
absl::Status Pin(const ParsedCommand& command);
absl::Status Unpin(const ParsedCommand& command);
absl::Status Scan(const ParsedCommand& command);
absl::Status ShowUsage(const ParsedCommand& command);
absl::Status Export(const ParsedCommand& command);

}  // namespace thermos::kvctl
