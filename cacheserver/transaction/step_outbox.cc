#include "cacheserver/transaction/step_outbox.h"

#include <google/protobuf/io/coded_stream.h>

#include <algorithm>
#include <utility>

#include "common/kv/wire.h"

namespace thermos {
namespace {

constexpr size_t kMaxSpares = 1024;

bool IsSmall(const StepMessage& message) {
  constexpr int kMostKeys = 8;
  constexpr size_t kMostBytes = 256;
  if (std::max(message.keys_size(), message.held_size()) > kMostKeys) return false;
  size_t bytes = message.records().capacity();
  for (const StepMessage::Key& key : message.keys()) bytes += key.name().size();
  for (const StepMessage::Held& held : message.held()) bytes += held.value().size();
  return bytes <= kMostBytes && message.listings().empty() &&
         message.more_partitions_size() <= 4 * kMostKeys;
}

}  // namespace

StepOutbox::StepOutbox(const Roles& roles, Post post)
    : roles_(roles), post_(std::move(post)), for_loops_(roles.server().loop_count()) {}

std::unique_ptr<StepMessage> StepOutbox::NewMessage() {
  if (spares_.empty()) return std::make_unique<StepMessage>();
  std::unique_ptr<StepMessage> message = std::move(spares_.back());
  spares_.pop_back();
  return message;
}

void StepOutbox::Recycle(std::unique_ptr<StepMessage> message) {
  if (spares_.size() >= kMaxSpares || !IsSmall(*message)) return;
  message->Clear();
  spares_.push_back(std::move(message));
}

StepMessage& StepOutbox::ToPrimary(PartitionId partition, StepMessage::Kind kind,
                                   const StepId& step) {
  return ToServer(roles_.view().map->primary(partition).server, partition, kind, step);
}

StepMessage& StepOutbox::ToServer(ServerId server, PartitionId partition, StepMessage::Kind kind,
                                  const StepId& step) {
  Encode();
  std::unique_ptr<StepMessage> owner = NewMessage();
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
  open_ = std::move(owner);
  open_to_ = server;
  return message;
}

void StepOutbox::Encode() {
  if (open_ == nullptr) return;
  using Output = google::protobuf::io::CodedOutputStream;
  constexpr char kTag = internal::StepTraffic::kMessagesFieldNumber << 3 | WireField::kBytes;
  Queue& queue = queues_[open_to_];
  if (queue.messages.empty()) queue.moved_at = roles_.resources().clock.Now();
  if (!std::exchange(queue.has_news, true)) with_news_.push_back(open_to_);
  const size_t bytes = open_->ByteSizeLong();
  if (queue.messages.empty() || queue.messages.back().size() + bytes > kMessageBytes) {
    queue.messages.emplace_back();
  }
  std::string& traffic = queue.messages.back();
  const size_t start = traffic.size() + 1;
  traffic.resize(start + Output::VarintSize64(bytes) + bytes, kTag);
  open_->SerializeWithCachedSizesToArray(
      Output::WriteVarint64ToArray(bytes, reinterpret_cast<uint8_t*>(traffic.data() + start)));
  Recycle(std::move(open_));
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
  Encode();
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

std::string StepOutbox::Take(ServerId server) {
  const auto found = queues_.find(server);
  if (found == queues_.end() || found->second.messages.empty()) return "";
  std::string traffic = std::move(found->second.messages.front());
  found->second.messages.pop_front();
  found->second.moved_at = roles_.resources().clock.Now();
  return traffic;
}

size_t StepOutbox::QueuedBytes() {
  Encode();
  size_t bytes = 0;
  for (const auto& [server, queue] : queues_) {
    for (const std::string& traffic : queue.messages) bytes += traffic.size();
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
