// What one loop has to say on one route: log, acknowledgements and bulk messages.
#pragma once

#include <memory>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "cacheserver/log/log_buffer.h"
#include "cacheserver/peer/backup_assignment.h"
#include "cacheserver/peer/lane.h"
#include "cacheserver/peer/link.h"

namespace thermos {

namespace internal {
class Bulk;
class LogTraffic;
}  // namespace internal

// While one message with log is under way the next gathers, so batches grow with the load, and a
// lone write leaves at once. Not thread-safe.
class Outbox {
 public:
  // `loop_has_news` is set whenever there is something new to send.
  Outbox(std::shared_ptr<Link> link, bool& loop_has_news);
  ~Outbox();

  Link& link() const { return *link_; }

  // Whether the lane may have had a message since the last call.
  bool TakeNews(Lane lane) { return std::exchange(has_news_[Raw(lane)], false); }
  // An echo only paces the log, so one that is lost or late must not stop it. And acknowledgements
  // that were held back get another chance.
  void Tick();

  // The partition has log for the peer.
  void QueueLog(PartitionId partition);
  void QueueAck(PartitionId partition, AssignmentKind kind, Epoch epoch, LogPosition position);
  // The peer's message of this number has been dealt with.
  void QueueEcho(uint64_t number);
  void OnEcho(uint64_t number);

  void TakeAcks(internal::LogTraffic& traffic);
  // Writes the echo, and returns the partitions whose log may go with it.
  using Partitions = absl::InlinedVector<PartitionId, 32>;
  Partitions TakeTraffic(internal::LogTraffic& traffic);
  // Numbers a message that has log. With `more`, the next need not wait for it.
  uint64_t NumberMessage(bool more);

  // A message that is not sent within `lifetime` may be dropped; its sender repeats it anyway.
  void Post(internal::Bulk bulk, Instant now, Duration lifetime);
  bool TakeBulk(internal::Bulk& bulk);

  // Whether the next message on `lane` must carry map `version`, which then counts as sent.
  bool NeedsMap(Lane lane, uint64_t version) {
    return link_->NeedsMap(version, sent_map_version_[Raw(lane)]);
  }
  // Queues again what may have been lost, but for log.
  void OnStreamBroken(Lane lane);

 private:
  struct Ack {
    PartitionId partition{};
    AssignmentKind kind{};
    Epoch epoch{};
    LogPosition position = 0;
    bool queued = false;
  };
  struct Posted;

  void Announce(Lane lane) { has_news_[Raw(lane)] = loop_has_news_ = true; }

  const std::shared_ptr<Link> link_;
  bool& loop_has_news_;
  bool has_news_[2] = {};  // By Lane, like the next.
  uint64_t sent_map_version_[2] = {};

  Partitions queued_logs_;
  uint64_t last_number_ = 0;
  bool awaiting_echo_ = false;
  std::vector<Ack> acks_;  // The latest for each partition and kind, in that order.
  uint64_t echo_ = 0;
  bool echo_queued_ = false;
  std::vector<Posted> posted_;
};

}  // namespace thermos
