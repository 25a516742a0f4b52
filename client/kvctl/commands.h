// kvctl's commands. The code of a failure picks the exit status: 1 for NOT_FOUND, 2 for
// INVALID_ARGUMENT, and 3 for any other.
#pragma once

#include <span>

#include "absl/status/status.h"
#include "client/kvctl/cli/command_line.h"

namespace thermos::kvctl {

inline constexpr char kDefaultMaster[] = "127.0.0.1:7400";

std::span<const Command> Commands();

absl::Status Get(const Invocation& call);
absl::Status Put(const Invocation& call);
absl::Status Del(const Invocation& call);
absl::Status Pin(const Invocation& call);
absl::Status Unpin(const Invocation& call);
absl::Status Scan(const Invocation& call);
absl::Status Export(const Invocation& call);
absl::Status Import(const Invocation& call);
absl::Status SaveSnapshot(const Invocation& call);
absl::Status RestoreSnapshot(const Invocation& call);
absl::Status ShowStatus(const Invocation& call);
absl::Status ShowTop(const Invocation& call);
absl::Status Locate(const Invocation& call);
absl::Status ShowHotKeys(const Invocation& call);
absl::Status ConfigGet(const Invocation& call);
absl::Status ConfigSet(const Invocation& call);
absl::Status AcceptLoss(const Invocation& call);
absl::Status DrainServer(const Invocation& call);
absl::Status ForgetServer(const Invocation& call);
absl::Status MoveRole(const Invocation& call);
absl::Status LocalUp(const Invocation& call);
absl::Status LocalStop(const Invocation& call);
absl::Status LocalDown(const Invocation& call);
absl::Status LocalKill(const Invocation& call);
absl::Status LocalStart(const Invocation& call);
absl::Status Bench(const Invocation& call);

}  // namespace thermos::kvctl
