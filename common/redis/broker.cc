#include "common/redis/broker.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "common/base/limits.h"
#include "common/redis/errors.h"
#include "common/redis/glob.h"

namespace thermos::redis {
namespace {

// How soon it follows a new map, and replaces a link that has broken.
constexpr Duration kLinkCheckInterval = std::chrono::milliseconds(100);
// Clients that subscribe now and then need no new links each time.
constexpr Duration kIdleLinkTime = std::chrono::seconds(30);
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

void Broker::SendListen(ServerLink& link, size_t kind, std::string_view name, size_t subscribers,
                        bool is_new) const {
  link.Send({{"CLUSTER", "LISTEN", std::to_string(static_cast<int64_t>(self_)),
              std::to_string(kind), name, std::to_string(subscribers), is_new ? "NEW" : "OLD"}});
}

void Broker::Announce(const Topic& topic, size_t subscribers, bool is_new) {
  for (const auto& [server, link] : links_)
    SendListen(*link, Raw(topic.kind), topic.name, subscribers, is_new);
}

void Broker::Flush() {
  for (const auto& [server, link] : links_) link->Flush();
}

void Broker::AskAll(std::vector<std::string> request, Duration patience, OnAnswers done) {
  const uint64_t id = NewId();
  needed_at_ = scheduler_.Now();
  questions_[id] = {std::move(request), needed_at_ + patience, std::move(done)};
  for (const auto& [server, link] : links_) Ask(server, id);
  Flush();
  if (!timer_.pending()) {
    UpdateLinks();
    timer_.RingWithin(kLinkCheckInterval);
  }
  EndIfAnswered(id);
}

void Broker::Ask(ServerId server, uint64_t question) {
  const std::vector<std::string>& request = questions_.at(question).request;
  links_.at(server)->Send(std::vector<std::string_view>(request.begin(), request.end()),
                          [this, server, question](std::string_view reply) {
                            if (!questions_.contains(question)) return;
                            questions_.at(question).replies[server] = reply;
                            EndIfAnswered(question);
                          });
}

void Broker::OnOpen(ServerId server) {
  ServerLink& link = *links_.at(server);
  for (size_t kind = 0; kind < Topic::kKinds; ++kind) {
    for (const auto& [name, subscribers] : topics_[kind])
      SendListen(link, kind, name, subscribers.size(), /*is_new=*/false);
  }
  for (const auto& [id, question] : questions_) Ask(server, id);
  link.Flush();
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
  Source& source = sources_[push.partition];
  if (source.epoch == 0 || push.epoch <= source.epoch) return Deliver(push);
  if (held_bytes_ + bytes.size() > kMaxHeldBytes) {
    DeliverHeld(source);
    return Deliver(push);
  }
  if (source.held.empty()) source.held_since = scheduler_.Now();
  held_bytes_ += source.held.emplace_back(bytes).size();
}

void Broker::DeliverHeld(Source& source) {
  for (const std::string& bytes : std::exchange(source.held, {})) {
    held_bytes_ -= bytes.size();
    Deliver(Push(bytes));
  }
}

// A primary that was paused may send its last messages later still.
void Broker::Deliver(const Push& push) {
  int64_t& latest = sources_[push.partition].epoch;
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

void Broker::EndIfAnswered(uint64_t question) {
  const Question& asked = questions_.at(question);
  const ClusterMap* const map = map_();
  std::vector<std::string> replies;
  std::string error(map == nullptr ? kNotFormed : "");
  for (size_t i = 0; error.empty() && i < map->servers.size(); ++i) {
    const ServerInfo& server = map->servers[i];
    if (!server.alive) continue;
    if (server.resp_address.empty()) {
      error = "CLUSTERDOWN a cacheserver has no Redis port: start it with --resp_listen";
    } else if (asked.replies.contains(server.id)) {
      replies.push_back(asked.replies.at(server.id));
    } else if (scheduler_.Now() < asked.deadline) {
      return;
    } else {
      error = "TRYAGAIN the Redis port of a cacheserver cannot be reached from this server";
    }
  }
  if (!error.empty()) replies = {"-" + error + "\r\n"};
  questions_.extract(question).mapped().done(replies);
}

void Broker::UpdateLinks() {
  const ClusterMap* const map = map_();
  if (map == nullptr) return;
  std::erase_if(links_, [map](const auto& each) {
    const ServerInfo* const server = map->FindServer(each.first);
    each.second->Tick();
    return server == nullptr || !server->alive || each.second->is_broken();
  });
  for (const ServerInfo& server : map->servers) {
    if (!server.alive || server.resp_address.empty() || links_.contains(server.id)) continue;
    links_[server.id] = std::make_unique<ServerLink>(
        scheduler_, dial_(server.resp_address), map->cluster_id,
        [this, id = server.id] { OnOpen(id); }, [this](std::string_view push) { OnPush(push); });
  }
}

void Broker::Tick() {
  for (auto& [partition, source] : sources_) {
    if (scheduler_.Now() - source.held_since >= kLinkCheckInterval) DeliverHeld(source);
  }
  if (!questions_.empty() || !std::ranges::all_of(topics_, std::ranges::empty))
    needed_at_ = scheduler_.Now();
  if (scheduler_.Now() - needed_at_ > kIdleLinkTime) return links_.clear();
  timer_.RingWithin(kLinkCheckInterval);
  UpdateLinks();
  for (auto next = questions_.begin(); next != questions_.end();) {
    const uint64_t id = next->first;
    EndIfAnswered(id);
    next = questions_.upper_bound(id);
  }
}

}  // namespace thermos::redis
