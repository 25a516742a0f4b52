// The subscribers of one loop, and the links by which their messages come.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "common/map/cluster_map.h"
#include "common/net/scheduler.h"
#include "common/net/stream.h"
#include "common/redis/server_link.h"
#include "common/redis/topic.h"

namespace thermos::redis {

// A message as one subscriber gets it.
struct Delivery {
  Topic::Kind kind{};
  std::string_view pattern;  // For kPattern.
  std::string_view channel;
  std::string_view payload;
};

// Every cacheserver is told of every subscription. So a successor knows the subscribers before it
// takes over, and any server can count them. It has links only while it needs them. For its loop
// alone.
class Broker {
 public:
  // It must not change a subscription.
  using OnDelivery = std::function<void(const Delivery&)>;
  using SubscriberId = uint64_t;
  // Gets the servers' replies, or one error if not all have answered in time.
  using OnAnswers = std::function<void(std::span<const std::string> replies)>;

  // Several failovers' worth.
  static constexpr Duration kPatience = std::chrono::seconds(10);

  // `self` is kNone on a master. The map may be null.
  Broker(ServerId self, net::Scheduler& scheduler, net::Dialer dial,
         std::function<const ClusterMap*()> map)
      : self_(self), scheduler_(scheduler), dial_(std::move(dial)), map_(std::move(map)) {}

  SubscriberId NewId() { return ++last_id_; }
  // The servers hear of these at the next Flush or AskAll. `on_delivery` must last until Remove.
  void Add(const Topic& topic, SubscriberId id, const OnDelivery& on_delivery);
  void Remove(const Topic& topic, SubscriberId id);
  void Flush();

  // Sends a request to each cacheserver that is alive, after all earlier changes. `done` may be
  // called before it returns.
  void AskAll(std::vector<std::string> request, Duration patience, OnAnswers done);

 private:
  using Subscribers = std::map<SubscriberId, const OnDelivery*>;
  using Topics = std::map<std::string, Subscribers, std::less<>>;

  struct Question {
    std::vector<std::string> request;
    Instant deadline;
    OnAnswers done;
    std::map<ServerId, std::string> replies;
  };

  struct Push;
  // Of one partition's messages.
  struct Source {
    int64_t epoch = 0;              // Of the last that was delivered.
    std::vector<std::string> held;  // From a successor.
    Instant held_since;
  };

  void SendListen(ServerLink& link, size_t kind, std::string_view name, size_t subscribers,
                  bool is_new) const;
  void Announce(const Topic& topic, size_t subscribers, bool is_new);
  void Ask(ServerId server, uint64_t question);
  void OnOpen(ServerId server);
  void OnPush(std::string_view bytes);
  void Deliver(const Push& push);
  void DeliverHeld(Source& source);
  void EndIfAnswered(uint64_t question);
  void UpdateLinks();
  void Tick();

  const ServerId self_;
  net::Scheduler& scheduler_;
  const net::Dialer dial_;
  const std::function<const ClusterMap*()> map_;
  net::Timer timer_{scheduler_, [this] { Tick(); }};
  uint64_t last_id_ = 0;
  std::array<Topics, Topic::kKinds> topics_;
  std::map<uint64_t, Question> questions_;
  std::map<ServerId, std::unique_ptr<ServerLink>> links_;
  std::map<int64_t, Source> sources_;
  size_t held_bytes_ = 0;
  Instant needed_at_;
};

}  // namespace thermos::redis
