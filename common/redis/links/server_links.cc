#include "common/redis/links/server_links.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

// Clients that need the links now and then need no new ones each time.
constexpr Duration kIdleLinkTime = std::chrono::seconds(30);

}  // namespace

void ServerLinks::TellAll(Args request) {
  for (const auto& [server, link] : links_) link->Send(request);
}

void ServerLinks::Flush() {
  for (const auto& [server, link] : links_) link->Flush();
}

void ServerLinks::AskAll(std::vector<std::string> request, Duration patience, OnAnswers done) {
  const uint64_t id = ++last_question_;
  needed_at_ = scheduler_.Now();
  questions_[id] = {std::move(request), needed_at_ + patience, std::move(done)};
  for (const auto& [server, link] : links_) Ask(server, id);
  Flush();
  if (!timer_.pending()) {
    UpdateLinks();
    timer_.RingWithin(kCheckInterval);
  }
  EndIfAnswered(id);
}

void ServerLinks::Ask(ServerId server, uint64_t question) {
  const std::vector<std::string>& request = questions_.at(question).request;
  links_.at(server)->Send(std::vector<std::string_view>(request.begin(), request.end()),
                          [this, server, question](std::string_view reply) {
                            if (!questions_.contains(question)) return;
                            questions_.at(question).replies[server] = reply;
                            EndIfAnswered(question);
                          });
}

void ServerLinks::OnOpen(ServerId server) {
  ServerLink& link = *links_.at(server);
  if (listener_ != nullptr) listener_->OnOpen(link);
  for (const auto& [id, question] : questions_) Ask(server, id);
  link.Flush();
}

void ServerLinks::EndIfAnswered(uint64_t question) {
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

void ServerLinks::UpdateLinks() {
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
        [this, id = server.id] { OnOpen(id); },
        [this](std::string_view push) {
          if (listener_ != nullptr) listener_->OnPush(push);
        });
  }
}

void ServerLinks::Tick() {
  const bool is_listening = listener_ != nullptr && listener_->OnTick();
  if (is_listening || !questions_.empty()) needed_at_ = scheduler_.Now();
  if (scheduler_.Now() - needed_at_ > kIdleLinkTime) return links_.clear();
  timer_.RingWithin(kCheckInterval);
  UpdateLinks();
  for (auto next = questions_.begin(); next != questions_.end();) {
    const uint64_t id = next->first;
    EndIfAnswered(id);
    next = questions_.upper_bound(id);
  }
}

const std::string* FirstError(std::span<const std::string> replies) {
  const auto found = std::ranges::find_if(replies, [](auto& reply) { return IsError(reply); });
  return found == replies.end() ? nullptr : &*found;
}

}  // namespace thermos::redis
