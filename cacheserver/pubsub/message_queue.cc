#include "cacheserver/pubsub/message_queue.h"

#include <string>
#include <utility>

#include "cacheserver/request/message.h"

namespace thermos {
namespace {

// This much is delivered between two checks for subscribers that lag.
constexpr size_t kBytesPerBurst = 256 * kKiB;

}  // namespace

void MessageQueue::Add(const Object& message) {
  if (table_.empty()) return;
  const std::string_view rest = message.value.substr(1);
  const MessageKind kind = KindOfMessage(message);
  if (kind == MessageKind::kEvent) {
    return AddEvent({message.key, static_cast<Space>(rest.at(0))}, rest.substr(1));
  }
  Push({kind == MessageKind::kShard ? Topic::Kind::kShardChannel : Topic::Kind::kChannel,
        std::string(message.key), std::string(rest)});
}

void MessageQueue::AddEvent(Key key, std::string_view event) {
  if (table_.empty()) return;
  const auto add = [&](const char* prefix, std::string_view name, std::string_view payload) {
    std::string channel = prefix + std::to_string(Raw(key.space)) + "__:";
    Push({Topic::Kind::kChannel, std::move(channel.append(name)), std::string(payload)});
  };
  if (events_.Has('K')) add("__keyspace@", key.name, event);
  if (events_.Has('E')) add("__keyevent@", event, key.name);
}

void MessageQueue::Push(Message message) {
  table_.queued_bytes += message.held_bytes();
  queued_.push_back({std::move(message)});
}

void MessageQueue::AwaitLog(LogPosition position) {
  for (auto next = queued_.rbegin(); next != queued_.rend() && !next->position; ++next) {
    next->position = position;
  }
}

bool MessageQueue::AwaitDisk(LogPosition position) {
  auto next = queued_.rbegin();
  for (; next != queued_.rend() && next->position == position; ++next) next->awaits_disk = true;
  return next != queued_.rbegin();
}

bool MessageQueue::Deliver(LogPosition committed, LogPosition saved, const Clock& clock) {
  AwaitLog(0);
  const size_t before = queued_.size();
  for (size_t burst = kBytesPerBurst; !empty() && queued_.front().position <= committed;
       queued_.pop_front()) {
    if (queued_.front().AwaitsDisk(saved)) break;
    if (burst >= kBytesPerBurst) {
      if (table_.IsCongested(clock.Now())) break;
      burst = 0;
    }
    const Message& message = queued_.front().message;
    table_.Deliver(message, partition_, epoch_);
    table_.queued_bytes -= message.held_bytes();
    burst += message.held_bytes();
  }
  return queued_.size() < before;
}

void MessageQueue::Flush(LogPosition saved) {
  for (const Queued& each : queued_) {
    if (!each.AwaitsDisk(saved)) table_.Deliver(each.message, partition_, epoch_);
  }
  Clear();
}

void MessageQueue::Clear() {
  for (const Queued& each : std::exchange(queued_, {}))
    table_.queued_bytes -= each.message.held_bytes();
}

}  // namespace thermos
