// What one client has subscribed to.
#pragma once

#include <array>
#include <set>
#include <string>
#include <vector>

#include "common/redis/pubsub/broker.h"

namespace thermos::redis {

// As Topic counts them: about 100,000 channels with short names.
inline constexpr size_t kMaxSubscribedBytes = 32 * kMiB;
// A subscriber that leaves so much unread is disconnected.
inline constexpr size_t kMaxUnreadMessageBytes = 32 * kMiB;

// Destroying it ends them all. The broker must outlive it.
class Subscriptions {
 public:
  Subscriptions(Broker& broker, Broker::OnDelivery on_delivery)
      : broker_(broker), id_(broker.NewId()), on_delivery_(std::move(on_delivery)) {}
  Subscriptions(const Subscriptions&) = delete;
  Subscriptions& operator=(const Subscriptions&) = delete;
  ~Subscriptions();

  // Why these cannot be added, as the rest of a sentence; empty if they can.
  std::string CheckLimits(std::span<const Topic> topics, size_t max_bytes) const;
  // False if it has the topic already.
  bool Add(const Topic& topic);
  void Remove(const Topic& topic);

  std::vector<Topic> Of(Topic::Kind kind) const;
  size_t count(Topic::Kind kind) const { return counts_[Raw(kind)]; }
  bool empty() const { return topics_.empty(); }
  size_t held_bytes() const { return bytes_; }

 private:
  Broker& broker_;
  const Broker::SubscriberId id_;
  const Broker::OnDelivery on_delivery_;
  std::set<Topic> topics_;
  std::array<size_t, Topic::kKinds> counts_{};
  size_t bytes_ = 0;
};

}  // namespace thermos::redis
