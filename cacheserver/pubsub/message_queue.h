// The messages of one partition, between their steps and their delivery.
#pragma once

#include <deque>
#include <optional>

#include "cacheserver/log/log_buffer.h"
#include "cacheserver/pubsub/subscription_table.h"
#include "cacheserver/store/object.h"
#include "common/base/ids.h"
#include "common/kv/key.h"
#include "common/map/keyspace_events.h"

namespace thermos {

// A message leaves when the entry of the log that was written with it cannot be lost any more, and
// after all earlier messages. None is stored, so each is delivered at most once. Not thread-safe.
class MessageQueue {
 public:
  // Writers wait while a server's queues hold this much.
  static constexpr size_t kMaxBytes = 8 * kMiB;

  MessageQueue(SubscriptionTable& table, PartitionId partition, Epoch epoch)
      : table_(table), partition_(partition), epoch_(epoch) {}
  MessageQueue(const MessageQueue&) = delete;
  MessageQueue& operator=(const MessageQueue&) = delete;
  ~MessageQueue() { Clear(); }

  KeyspaceEvents events() const { return events_; }
  void set_events(KeyspaceEvents events) { events_ = events; }

  bool empty() const { return queued_.empty(); }
  bool is_full() const { return !empty() && table_.queued_bytes > kMaxBytes; }

  // Queues a message that has the form of request/message.h.
  void Add(const Object& message);
  void AddEvent(Key key, std::string_view event);
  // Makes the messages that were added since the last call to this or to Deliver wait until the log
  // is committed up to `position`.
  void AwaitLog(LogPosition position);
  // Makes the messages that wait for `position` wait for the disk too. Returns whether there are
  // any.
  bool AwaitDisk(LogPosition position);

  // Delivers the messages whose wait is over, unless subscribers lag. Returns whether it has
  // delivered any.
  bool Deliver(LogPosition committed, LogPosition saved, const Clock& clock);
  // Empties the queue before a hand-over, when the whole log is committed. It does not wait for
  // subscribers that lag, and drops the messages that still wait for the disk.
  void Flush(LogPosition saved);
  void Clear();

 private:
  struct Queued {
    bool AwaitsDisk(LogPosition saved) const { return awaits_disk && position > saved; }

    Message message;
    std::optional<LogPosition> position;
    bool awaits_disk = false;
  };

  void Push(Message message);

  SubscriptionTable& table_;
  const PartitionId partition_;
  const Epoch epoch_;
  KeyspaceEvents events_;
  std::deque<Queued> queued_;
};

}  // namespace thermos
