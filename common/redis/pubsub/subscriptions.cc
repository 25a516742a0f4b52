#include "common/redis/pubsub/subscriptions.h"

#include <algorithm>

namespace thermos::redis {

Subscriptions::~Subscriptions() {
  for (const Topic& topic : topics_) broker_.Remove(topic, id_);
  broker_.links().Flush();
}

std::string Subscriptions::CheckLimits(std::span<const Topic> topics, size_t max_bytes) const {
  const auto passes = [](const std::string& what, size_t limit) {
    return what + " would pass the limit of " + std::to_string(limit) + " bytes";
  };
  size_t bytes = bytes_;
  for (const Topic& topic : topics) {
    const bool is_pattern = topic.kind == Topic::Kind::kPattern;
    if (const size_t limit = is_pattern ? kMaxPatternBytes : kMaxKeyBytes;
        topic.name.size() > limit) {
      return passes(is_pattern ? "a pattern" : "a channel's name", limit);
    }
    if (!topics_.contains(topic)) bytes += topic.held_bytes();
  }
  max_bytes = std::min(max_bytes, kMaxSubscribedBytes);
  return bytes > max_bytes ? passes("this client's subscriptions", max_bytes) : "";
}

bool Subscriptions::Add(const Topic& topic) {
  if (!topics_.insert(topic).second) return false;
  ++counts_[Raw(topic.kind)];
  bytes_ += topic.held_bytes();
  broker_.Add(topic, id_, on_delivery_);
  return true;
}

void Subscriptions::Remove(const Topic& topic) {
  if (topics_.erase(topic) == 0) return;
  --counts_[Raw(topic.kind)];
  bytes_ -= topic.held_bytes();
  broker_.Remove(topic, id_);
}

std::vector<Topic> Subscriptions::Of(Topic::Kind kind) const {
  const auto first = topics_.lower_bound({kind, ""});
  return {first, std::next(first, static_cast<ptrdiff_t>(count(kind)))};
}

}  // namespace thermos::redis
