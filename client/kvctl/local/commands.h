// The commands for a cluster on this machine.
#pragma once

#include "absl/status/status.h"
#include "client/kvctl/cli/command_line.h"

namespace thermos::kvctl {

absl::Status LocalUp(const ParsedCommand& command);
absl::Status LocalStop(const ParsedCommand& command);
absl::Status LocalDown(const ParsedCommand& command);
absl::Status LocalKill(const ParsedCommand& command);
absl::Status LocalStart(const ParsedCommand& command);

}  // namespace thermos::kvctl
