#pragma once

#include "client/kvctl/collections/command_source.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// Reads from the client's database. All groups run as one transaction, which is fast if their keys
// are of one partition, as those of a scan's page are.
class ClusterSource final : public CommandSource {
 public:
  explicit ClusterSource(Client& client) : client_(client) {}

  absl::StatusOr<std::vector<v1::Reply>> Run(std::span<const CommandGroup> groups) override;

 private:
  Client& client_;
};

}  // namespace thermos::kvctl
