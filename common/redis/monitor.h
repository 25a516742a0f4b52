// MONITOR: sends a client a line for each command that runs.
#pragma once

#include <optional>

#include "common/diagnostics/command_feed.h"
#include "common/redis/cluster_call.h"

namespace thermos::redis {

// It reads this process's commands, and on a master those of every cacheserver too. For those it
// has links of its own, so that a flood of lines never costs a subscriber its messages.
class Monitor final : private ServerLinks::Listener {
 public:
  explicit Monitor(const ClusterCall& call);

  // Null if it covers no cacheservers.
  ServerLinks* links() { return links_ ? &*links_ : nullptr; }

 private:
  void OnOpen(ServerLink& link) override { link.Send({{"MONITOR"}}); }
  void OnPush(std::string_view push) override;
  bool OnTick() override { return true; }
  void Send(std::string_view lines);

  Session& session_;
  const CommandFeed::Reader reader_;
  std::optional<ServerLinks> links_;
};

void StartMonitor(const ClusterCall& call);

}  // namespace thermos::redis
