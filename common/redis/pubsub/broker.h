// The subscribers of one loop, and the links by which their messages come.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "common/redis/links/server_links.h"
#include "common/redis/pubsub/topic.h"

namespace thermos::redis {

// A message as one subscriber gets it.
struct Delivery {
  Topic::Kind kind{};
  std::string_view pattern;  // For kPattern.
  std::string_view channel;
  std::string_view payload;
};

// Every cacheserver is told of every subscription. So a successor knows the subscribers before it
// takes over, and any server can count them. For its loop alone.
class Broker final : private ServerLinks::Listener {
 public:
  // It must not change a subscription.
  using OnDelivery = std::function<void(const Delivery&)>;
  using SubscriberId = uint64_t;

  // `self` is kNone on a master.
  Broker(ServerId self, net::Scheduler& scheduler, net::Dialer dial, ServerLinks::MapGetter map)
      : self_(self),
        scheduler_(scheduler),
        map_(std::move(map)),
        links_(scheduler, std::move(dial), map_, this) {}

  SubscriberId NewId() { return ++last_id_; }
  // The servers hear of these when the links next send. `on_delivery` must last until Remove.
  void Add(const Topic& topic, SubscriberId id, const OnDelivery& on_delivery);
  void Remove(const Topic& topic, SubscriberId id);

  ServerLinks& links() { return links_; }

 private:
  using Subscribers = std::map<SubscriberId, const OnDelivery*>;
  using Topics = std::map<std::string, Subscribers, std::less<>>;

  struct Push;
  // Of one partition's messages.
  struct PartitionState {
    int64_t epoch = 0;              // Of the last that was delivered.
    std::vector<std::string> held;  // From a successor.
    Instant held_since;
  };

  void OnOpen(ServerLink& link) override;
  void OnPush(std::string_view bytes) override;
  bool OnTick() override;

  void SendListen(size_t kind, std::string_view name, size_t subscribers, bool is_new,
                  absl::FunctionRef<void(Args)> send) const;
  void Announce(const Topic& topic, size_t subscribers, bool is_new);
  void CheckThatServersKnow();
  void Deliver(const Push& push);
  void DeliverHeld(PartitionState& state);

  const ServerId self_;
  net::Scheduler& scheduler_;
  const ServerLinks::MapGetter map_;
  uint64_t last_id_ = 0;
  // Every live server of the map with this version has been told of the subscriptions.
  uint64_t known_in_map_ = 0;
  bool is_checking_ = false;
  std::array<Topics, Topic::kKinds> topics_;
  ServerLinks links_;
  std::map<int64_t, PartitionState> partitions_;
  size_t held_bytes_ = 0;
};

}  // namespace thermos::redis
