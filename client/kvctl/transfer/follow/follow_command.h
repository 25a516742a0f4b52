// kvctl import --from=URL with --follow or --finish.
#pragma once

#include "absl/status/status.h"
#include "client/kvctl/cli/command_line.h"
#include "client/kvctl/transfer/loading/record_sink.h"

namespace thermos::kvctl {

// Copies the source and applies its writes, until a signal comes.
absl::Status Follow(const ParsedCommand& command);

// Makes ordinary keys of the copy that a follower has left. It does not ask the source.
absl::Status FinishFollowing(const ParsedCommand& command);

// Gives `sink` what a follower would load first.
absl::Status ReadSourceSnapshots(const ParsedCommand& command, const RecordSink& sink);

}  // namespace thermos::kvctl
