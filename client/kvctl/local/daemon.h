#pragma once

#include <sys/types.h>

#include <csignal>
#include <filesystem>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace thermos::kvctl {

// A process that outlives kvctl. Process ids are reused, so it is identified by its start time as
// well, and no other process is ever taken for it.
struct Daemon {
  // In a session of its own, with its output appended to `log`.
  static absl::StatusOr<Daemon> Start(std::vector<std::string> command,
                                      const std::filesystem::path& log);

  bool IsRunning() const;
  // Does nothing unless it is running.
  absl::Status Kill(int signal = SIGKILL) const;
  // Returns when it has let go of its ports.
  absl::Status AwaitEnd() const;

  pid_t pid = 0;
  std::string birth;  // The machine's boot id, and the time from boot to the process's start.
};

}  // namespace thermos::kvctl
