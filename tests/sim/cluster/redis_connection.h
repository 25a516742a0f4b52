// One Redis connection of a simulated client, for any commands.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "common/resp/client.h"
#include "tests/sim/cluster/stream.h"

namespace thermos {

using Words = std::vector<std::string>;

class SimRedisConnection {
 public:
  using Replies = std::vector<std::string>;

  SimRedisConnection(Network& network, SimLoop& loop, StreamPort port);

  // Sends one pipeline, and none other until `done` has been called. That gets fewer replies than
  // there are requests if the connection breaks, or hangs up because they are late.
  void Send(const std::vector<Words>& requests, Duration timeout,
            std::function<void(Replies)> done);
  void HangUp();

  bool is_usable() const { return client_ && !client_->stream().HasHungUp(); }
  // If not, the server has seen nothing.
  bool has_opened() const { return has_opened_; }

  // If set, it gets the payload of each message to a channel.
  std::function<void(std::string_view)> on_message;
  // Likewise each line of MONITOR.
  std::function<void(std::string_view)> on_line;

 private:
  void TakeReplies();
  void Finish();

  SimLoop& loop_;
  std::optional<resp::Client> client_;
  std::optional<net::Timer> timer_;
  size_t awaited_ = 0;
  Replies replies_;
  std::function<void(Replies)> done_;
  bool has_opened_ = false;
};

}  // namespace thermos
