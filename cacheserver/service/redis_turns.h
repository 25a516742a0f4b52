// One thread of the Redis port, as the node sees it.
#pragma once

#include <asio/io_context.hpp>
#include <memory>
#include <string_view>

#include "absl/status/status.h"
#include "cacheserver/node/node.h"

namespace thermos {

// Hands the node all that is ready on the thread's connections as one turn, so that each peer gets
// one message with the acknowledgements and the log of all of it. Only for the thread of `io`, and
// must last while that runs.
class RedisTurns {
 public:
  RedisTurns(Node& node, asio::io_context& io) : node_(node), io_(io) {}

  void Submit(std::shared_ptr<Job> job);
  // What came with a CLUSTER LOG.
  absl::Status ReceiveLog(std::string_view bytes);

 private:
  void EndTurnSoon();

  Node& node_;
  asio::io_context& io_;
  bool in_turn_ = false;
};

}  // namespace thermos
