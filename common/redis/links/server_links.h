// Connections to the Redis ports of all cacheservers that are alive.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "common/map/cluster_map.h"
#include "common/net/scheduler.h"
#include "common/net/stream.h"
#include "common/redis/links/server_link.h"

namespace thermos::redis {

// It follows the map, and has links only while they are needed. For one loop alone.
class ServerLinks {
 public:
  // Gives null until the cluster has formed.
  using MapGetter = std::function<const ClusterMap*()>;
  // Gets the servers' replies, or one error if not all have answered in time.
  using OnAnswers = std::function<void(std::span<const std::string> replies)>;

  // For an owner that has the servers push to it. No method may destroy the links.
  class Listener {
   public:
    // The server knows nothing of earlier links, so this tells it again what to push.
    virtual void OnOpen(ServerLink& link) = 0;
    virtual void OnPush(std::string_view push) = 0;
    // Called each kCheckInterval while there are links. Returns whether it still needs them.
    virtual bool OnTick() = 0;

   protected:
    ~Listener() = default;
  };

  // Several failovers' worth.
  static constexpr Duration kPatience = std::chrono::seconds(10);
  // How soon it follows a new map, and replaces a link that has broken.
  static constexpr Duration kCheckInterval = std::chrono::milliseconds(100);

  ServerLinks(net::Scheduler& scheduler, net::Dialer dial, MapGetter map,
              Listener* listener = nullptr)
      : scheduler_(scheduler), dial_(std::move(dial)), map_(std::move(map)), listener_(listener) {}

  // Sends a request to each server, after all earlier ones. `done` may be called before it returns.
  void AskAll(std::vector<std::string> request, Duration patience, OnAnswers done);
  // Queues a request on the links that are open. It leaves with the next Flush or AskAll.
  void TellAll(Args request);
  void Flush();

 private:
  struct Question {
    std::vector<std::string> request;
    Instant deadline;
    OnAnswers done;
    std::map<ServerId, std::string> replies;
  };

  void Ask(ServerId server, uint64_t question);
  void OnOpen(ServerId server);
  void EndIfAnswered(uint64_t question);
  void UpdateLinks();
  void Tick();

  net::Scheduler& scheduler_;
  const net::Dialer dial_;
  const MapGetter map_;
  Listener* const listener_;
  net::Timer timer_{scheduler_, [this] { Tick(); }};
  uint64_t last_question_ = 0;
  std::map<uint64_t, Question> questions_;
  std::map<ServerId, std::unique_ptr<ServerLink>> links_;
  Instant needed_at_;
};

// Null if none of the replies is an error.
const std::string* FirstError(std::span<const std::string> replies);

}  // namespace thermos::redis
