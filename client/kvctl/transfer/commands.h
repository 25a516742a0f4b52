// The commands that load or save many keys.
#pragma once

#include "absl/status/status.h"
#include "client/kvctl/cli/command_line.h"

namespace thermos::kvctl {

absl::Status Import(const ParsedCommand& command);
absl::Status ExportRdb(const ParsedCommand& command);
absl::Status SaveSnapshot(const ParsedCommand& command);
absl::Status RestoreSnapshot(const ParsedCommand& command);

}  // namespace thermos::kvctl
