// Whether the Redis port of the master that leads can be used.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <utility>

#include "common/net/scheduler.h"
#include "master/proxy/redis/upstream.h"

namespace thermos::redis {

// A request's own silence says nothing, since the leader may be waiting out a failover. So this
// pings the leader on a connection of its own, for as long as there is one. For one loop alone.
class LeaderProbe final : private Upstream::Caller {
 public:
  using Connect = std::function<std::shared_ptr<Upstream>(const std::string& address)>;

  LeaderProbe(net::Scheduler& scheduler, std::function<std::string()> leader, Connect connect)
      : leader_(std::move(leader)),
        connect_(std::move(connect)),
        timer_(scheduler, [this] { Ping(); }) {}

  // A new leader is trusted until it has refused a connection, or been silent for kSilenceLimit.
  bool Answers(const std::string& address);

 private:
  void Ping();
  void OnReply(size_t tag, std::string_view reply) override;
  void OnLost(size_t tag, bool sent) override;

  const std::function<std::string()> leader_;
  const Connect connect_;
  net::Timer timer_;
  std::string address_;
  std::shared_ptr<Upstream> connection_;
  bool awaits_pong_ = false;
  // Intervals since the last answer. Counting them, and not the time, keeps a pause of this process
  // from making the leader look silent.
  int silent_intervals_ = 0;
};

}  // namespace thermos::redis
