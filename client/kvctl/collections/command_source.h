// What collections are read from: a cluster, or a fake in tests.
#pragma once

#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// Commands that read one key.
using CommandGroup = std::vector<RedisCommand>;

class CommandSource {
 public:
  virtual ~CommandSource() = default;

  // Gives a reply for each command. Each group runs at one instant. Fails with OUT_OF_RANGE if the
  // replies together are too large.
  virtual absl::StatusOr<std::vector<v1::Reply>> Run(std::span<const CommandGroup> groups) = 0;
};

}  // namespace thermos::kvctl
