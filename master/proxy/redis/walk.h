// SCAN and RANDOMKEY on a master: they ask one partition after another until they have enough.
#pragma once

#include <memory>
#include <random>
#include <string_view>
#include <vector>

#include "common/map/cluster_map.h"
#include "common/redis/syntax/command.h"
#include "master/proxy/redis/forwarder.h"

namespace thermos::redis {

class Walk {
 public:
  virtual ~Walk() = default;

  // Adds the next piece.
  virtual void Ask(Forwarder& forwarder) = 0;
  // Takes its reply. Either writes the client's reply and returns true, or wants to ask again.
  virtual bool TakeReply(std::string_view reply, ReplyWriter& out) = 0;
};

// Null if it has written an error instead.
std::unique_ptr<Walk> StartScan(const Invocation& invocation, ReplyWriter& out);
std::unique_ptr<Walk> StartRandomKey(const Invocation& invocation, const ClusterMap& map,
                                     std::minstd_rand& random);

// One for each partition.
std::vector<Slot> FirstSlots(const ClusterMap& map);

// Adds a piece that runs `args`, in place of the invocation's, on the partition that holds `slot`.
void AskPartition(Slot slot, const Invocation& invocation, Args args, Forwarder& forwarder);

}  // namespace thermos::redis
