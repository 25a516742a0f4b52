#include "cacheserver/transaction/step_outbox.h"

#include <utility>

namespace thermos {

StepOutbox::StepOutbox(const Roles& roles, Post post)
    : roles_(roles), post_(std::move(post)), for_loops_(roles.server().loop_count()) {}

StepMessage& StepOutbox::ToPrimary(PartitionId partition, StepMessage::Kind kind,
                                   const StepId& step) {
  return ToServer(roles_.view().map->primary(partition).server, partition, kind, step);
}

StepMessage& StepOutbox::ToServer(ServerId server, PartitionId partition, StepMessage::Kind kind,
                                  const StepId& step) {
  auto owner = std::make_unique<StepMessage>();
  StepMessage& message = *owner;
  message.set_kind(kind);
  message.set_coordinator(Raw(step.coordinator));
  message.set_attempt(step.attempt);
  message.set_partition(Raw(partition));
  if (server == roles_.resources().self) {
    ToLoop(std::move(owner));
    return message;
  }
  has_news_ = true;
  Queue& queue = queues_[server];
  if (queue.messages.empty()) queue.moved_at = roles_.resources().clock.Now();
  if (!std::exchange(queue.has_news, true)) with_news_.push_back(server);
  queue.messages.push_back(std::move(owner));
  return message;
}

size_t StepOutbox::LoopOf(const StepMessage& message) const {
  const bool is_answer =
      message.kind() >= StepMessage::DONE && message.kind() <= StepMessage::RENEWED;
  return is_answer ? message.attempt() % for_loops_.size()
                   : roles_.server().LoopOf(PartitionId{message.partition()});
}

void StepOutbox::ToLoop(std::unique_ptr<StepMessage> message) {
  has_news_ = true;
  for_loops_[LoopOf(*message)].push_back(std::move(message));
}

void StepOutbox::Flush(absl::FunctionRef<void(ServerId)> wake) {
  if (!std::exchange(has_news_, false)) return;
  for (size_t loop = 0; loop < for_loops_.size(); ++loop) {
    if (!for_loops_[loop].empty()) post_(loop, std::exchange(for_loops_[loop], {}));
  }
  for (const ServerId server : std::exchange(with_news_, {})) {
    const auto found = queues_.find(server);
    if (found == queues_.end()) continue;
    found->second.has_news = false;
    wake(server);
  }
}

bool StepOutbox::Take(ServerId server, internal::StepTraffic& traffic) {
  const auto found = queues_.find(server);
  if (found == queues_.end() || found->second.messages.empty()) return false;
  auto& messages = found->second.messages;
  for (size_t bytes = 0; !messages.empty(); messages.pop_front()) {
    bytes += messages.front()->ByteSizeLong();
    if (bytes > kMessageBytes && traffic.messages_size() > 0) break;
    traffic.mutable_messages()->AddAllocated(messages.front().release());
  }
  found->second.moved_at = roles_.resources().clock.Now();
  return true;
}

size_t StepOutbox::QueuedValueBytes() const {
  size_t bytes = 0;
  for (const auto& [server, queue] : queues_) {
    for (const std::unique_ptr<StepMessage>& message : queue.messages) {
      for (const StepMessage::Held& held : message->held()) bytes += held.value().size();
    }
  }
  return bytes;
}

std::map<ServerId, std::string> StepOutbox::Peers() const {
  std::map<ServerId, std::string> peers;
  for (const auto& [id, queue] : queues_) {
    const ServerInfo* const server = roles_.view().map->FindServer(id);
    if (server != nullptr && server->alive) peers[id] = server->peer_address;
  }
  return peers;
}

void StepOutbox::Tick(Instant now) {
  const Duration patience = 2 * roles_.view().map->settings.failure_timeout;
  std::erase_if(queues_, [&](const auto& each) {
    return !each.second.messages.empty() && now - each.second.moved_at > patience;
  });
}

}  // namespace thermos
