// What one loop has to say about steps across partitions.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "cacheserver/roles/roles.h"
#include "thermos/internal/step.pb.h"

namespace thermos {

using internal::StepMessage;
using StepMessages = std::vector<std::unique_ptr<StepMessage>>;

inline StepId StepOf(const StepMessage& message) {
  return {ServerId{message.coordinator()}, message.attempt()};
}

inline Key KeyOf(const StepMessage::Key& key) {
  return {key.name(), static_cast<Space>(key.space() % kSpaces)};
}

// How long a slow network takes to carry `bytes`. Time-outs allow for it, because a step's small
// messages queue behind its large ones.
inline Duration TimeToMove(size_t bytes) {
  constexpr size_t kBytesPerMicrosecond = 16;
  return std::chrono::microseconds(bytes / kBytesPerMicrosecond);
}

// Messages leave at the end of the turn: for this server's loops in order and without loss, and for
// other servers on a stream that is opened when it is first needed. For its loop alone.
class StepOutbox {
 public:
  // Makes that loop of this server receive the messages later.
  using Post = std::function<void(size_t loop, StepMessages)>;

  StepOutbox(const Roles& roles, Post post);

  // Each adds a message, which the caller may fill in until it next uses the outbox. The first is
  // for the partition's primary by this loop's map.
  StepMessage& ToPrimary(PartitionId partition, StepMessage::Kind kind, const StepId& step);
  StepMessage& ToServer(ServerId server, PartitionId partition, StepMessage::Kind kind,
                        const StepId& step);

  // Messages are reused, because a step can have hundreds of small ones, and allocating them would
  // be a third of its cost.
  std::unique_ptr<StepMessage> NewMessage();
  void Recycle(std::unique_ptr<StepMessage> message);

  // The loop of this server that a message is for.
  size_t LoopOf(const StepMessage& message) const;
  void ToLoop(std::unique_ptr<StepMessage> message);

  // Call at the end of each turn. `wake` gets each server for which there is news.
  void Flush(absl::FunctionRef<void(ServerId)> wake);
  // Removes and returns the next encoded StepTraffic for the server, or an empty string.
  std::string Take(ServerId server);
  // The bytes that wait to be sent to other servers.
  size_t QueuedBytes();
  // The servers that it needs streams to, with their addresses.
  std::map<ServerId, std::string> Peers() const;
  // Drops what waits for the server, and needs no stream to it until there is more.
  void Forget(ServerId server) { queues_.erase(server); }
  // Drops each queue from which nothing has been taken for two failure time-outs. The steps of its
  // messages have long been given up.
  void Tick(Instant now);

 private:
  struct Queue {
    std::deque<std::string> messages;  // Each is a StepTraffic.
    Instant moved_at;
    bool has_news = false;
  };

  // Moves `open_` to its queue.
  void Encode();

  const Roles& roles_;
  const Post post_;
  std::vector<StepMessages> for_loops_;
  std::map<ServerId, Queue> queues_;
  std::vector<ServerId> with_news_;
  bool has_news_ = false;
  std::unique_ptr<StepMessage> open_;  // The last one for another server, while it is filled in.
  ServerId open_to_ = ServerId::kNone;
  StepMessages spares_;
};

}  // namespace thermos
