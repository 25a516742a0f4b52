// The commands that show or manage a cluster.
#pragma once

#include "absl/status/status.h"
#include "client/kvctl/cli/command_line.h"

namespace thermos::kvctl {

inline constexpr char kDefaultMaster[] = "127.0.0.1:7400";

absl::Status ShowStatus(const ParsedCommand& command);
absl::Status ShowTop(const ParsedCommand& command);
absl::Status Locate(const ParsedCommand& command);
absl::Status ShowHotKeys(const ParsedCommand& command);
absl::Status ShowSlowLog(const ParsedCommand& command);
absl::Status ConfigGet(const ParsedCommand& command);
absl::Status ConfigSet(const ParsedCommand& command);
absl::Status AcceptLoss(const ParsedCommand& command);
absl::Status DrainServer(const ParsedCommand& command);
absl::Status ForgetServer(const ParsedCommand& command);
absl::Status MoveRole(const ParsedCommand& command);

}  // namespace thermos::kvctl
