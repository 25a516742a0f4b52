#include "client/kvctl/transfer/loading/cluster_shape.h"

#include <algorithm>
#include <cstdlib>

#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"

namespace thermos::kvctl {

absl::StatusOr<ClusterShape> ClusterShape::Fetch(const ParsedCommand& command) {
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  const absl::StatusOr<v1::ClusterStatus> status = (*admin)->GetStatus();
  if (!status.ok()) return status.status();
  absl::StatusOr<v1::Config> config = (*admin)->GetConfig();
  if (!config.ok()) return config.status();
  auto& settings = *config->mutable_settings();
  ClusterShape shape = {.data_shards = std::max(status->data_shards(), 1U),
                        .parity_shards = status->parity_shards(),
                        .servers = static_cast<uint32_t>(std::max(status->servers_size(), 1)),
                        .hot_fraction = std::strtod(settings["hot_fraction"].c_str(), nullptr),
                        .compresses = settings["compression"] == "on" &&
                                      status->data_shards() > 1 && status->parity_shards() > 0,
                        .evicts = settings["eviction"] != "noeviction",
                        .is_async = settings["sync"] == "async"};
  bool is_known = true;
  for (const v1::ClusterStatus::Server& server : status->servers()) {
    is_known &= server.max_memory_bytes() > 0;
    shape.max_memory_bytes += server.max_memory_bytes();
    shape.evicted_keys += server.evicted_keys();
  }
  if (!is_known) shape.max_memory_bytes = 0;
  return shape;
}

bool ReportEvictions(const ParsedCommand& command, const ClusterShape& before) {
  if (!before.evicts) return false;
  const uint64_t evicted = ClusterShape::Fetch(command).value_or(before).evicted_keys;
  if (evicted <= before.evicted_keys) return false;
  PrintNote("The cluster is full, and has evicted at least " +
            Counted(evicted - before.evicted_keys, "key") + " meanwhile.");
  return true;
}

}  // namespace thermos::kvctl
