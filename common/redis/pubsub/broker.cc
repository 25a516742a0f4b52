#include "common/redis/pubsub/broker.h"

#include <algorithm>
#include <utility>

#include "common/base/limits.h"
#include "common/redis/syntax/glob.h"

namespace thermos::redis {
namespace {

// Of the messages that wait after a change of primary.
constexpr size_t kMaxHeldBytes = 4 * kMiB;

}  // namespace

void Broker::Add(const Topic& topic, SubscriberId id, const OnDelivery& on_delivery) {
  Subscribers& subscribers = topics_[Raw(topic.kind)][topic.name];
  subscribers[id] = &on_delivery;
  Announce(topic, subscribers.size(), /*is_new=*/true);
}

void Broker::Remove(const Topic& topic, SubscriberId id) {
  Topics& topics = topics_[Raw(topic.kind)];
  const auto found = topics.find(topic.name);
  found->second.erase(id);
  Announce(topic, found->second.size(), /*is_new=*/false);
  if (found->second.empty()) topics.erase(found);
}

void Broker::SendListen(size_t kind, std::string_view name, size_t subscribers, bool is_new,
                        absl::FunctionRef<void(Args)> send) const {
  send({{"CLUSTER", "LISTEN", std::to_string(static_cast<int64_t>(self_)), std::to_string(kind),
         name, std::to_string(subscribers), is_new ? "NEW" : "OLD"}});
}

void Broker::Announce(const Topic& topic, size_t subscribers, bool is_new) {
  SendListen(Raw(topic.kind), topic.name, subscribers, is_new,
             [this](Args request) { links_.TellAll(request); });
}

void Broker::OnOpen(ServerLink& link) {
  for (size_t kind = 0; kind < Topic::kKinds; ++kind) {
    for (const auto& [name, subscribers] : topics_[kind]) {
      SendListen(kind, name, subscribers.size(), /*is_new=*/false,
                 [&link](Args request) { link.Send(request); });
    }
  }
  known_in_map_ = 0;
}

// A server that has just joined knows no subscription until its link opens. So the primaries are
// told when all servers of a map do, and a move waits a while for that.
void Broker::CheckThatServersKnow() {
  const ClusterMap* const map = map_();
  if (map == nullptr || map->version == known_in_map_ || std::exchange(is_checking_, true)) return;
  links_.AskAll({"PING"}, ServerLinks::kPatience,
                [this, version = map->version](std::span<const std::string> replies) {
                  is_checking_ = false;
                  if (FirstError(replies) != nullptr) return;
                  known_in_map_ = version;
                  links_.TellAll({{"CLUSTER", "LISTENING", std::to_string(version)}});
                  links_.Flush();
                });
}

struct Broker::Push {
  explicit Push(std::string_view bytes) {
    ReplyReader reader(bytes);
    reader.Next();
    partition = reader.Next().number;
    epoch = reader.Next().number;
    is_shard = reader.Next().number == Raw(Topic::Kind::kShardChannel);
    channel = reader.Next().text;
    payload = reader.Next().text;
  }

  int64_t partition = 0;
  int64_t epoch = 0;
  bool is_shard = false;
  std::string_view channel;
  std::string_view payload;
};

// A successor's first messages wait for the old primary's last, which come on another link.
void Broker::OnPush(std::string_view bytes) {
  const Push push(bytes);
  PartitionState& state = partitions_[push.partition];
  if (state.epoch == 0 || push.epoch <= state.epoch) return Deliver(push);
  if (held_bytes_ + bytes.size() > kMaxHeldBytes) {
    DeliverHeld(state);
    return Deliver(push);
  }
  if (state.held.empty()) state.held_since = scheduler_.Now();
  held_bytes_ += state.held.emplace_back(bytes).size();
}

void Broker::DeliverHeld(PartitionState& state) {
  for (const std::string& bytes : std::exchange(state.held, {})) {
    held_bytes_ -= bytes.size();
    Deliver(Push(bytes));
  }
}

// A primary that was paused may send its last messages later still.
void Broker::Deliver(const Push& push) {
  int64_t& latest = partitions_[push.partition].epoch;
  if (push.epoch < latest) return;
  latest = push.epoch;
  Delivery delivery{push.is_shard ? Topic::Kind::kShardChannel : Topic::Kind::kChannel,
                    {},
                    push.channel,
                    push.payload};
  const auto deliver = [&delivery](const Subscribers& subscribers) {
    for (const auto& [id, on_delivery] : subscribers) (*on_delivery)(delivery);
  };
  const Topics& named = topics_[Raw(delivery.kind)];
  if (const auto found = named.find(delivery.channel); found != named.end()) deliver(found->second);
  if (push.is_shard) return;
  delivery.kind = Topic::Kind::kPattern;
  int64_t budget = kMaxMatchingSteps;
  VisitMatchingPatterns(topics_[Raw(delivery.kind)], delivery.channel, budget,
                        [&](std::string_view pattern, const Subscribers& subscribers) {
                          delivery.pattern = pattern;
                          deliver(subscribers);
                        });
}

bool Broker::OnTick() {
  for (auto& [partition, state] : partitions_) {
    if (scheduler_.Now() - state.held_since >= ServerLinks::kCheckInterval) DeliverHeld(state);
  }
  if (std::ranges::all_of(topics_, std::ranges::empty)) return false;
  CheckThatServersKnow();
  return true;
}

}  // namespace thermos::redis
