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
  // Stops waiting for the echo, since an echo only paces the log and a lost one must not stop it.
  // Also retries the acknowledgements that were held back.
  void Tick();

  // Notes that the partition has log for the peer.
  void QueueLog(PartitionId partition);
  void QueueAck(PartitionId partition, AssignmentKind kind, Epoch epoch, LogPosition position);
  // Queues an echo, which tells the peer that its message of this number has been handled and that
  // it may send the next.
  void QueueEcho(uint64_t number);
  void OnEcho(uint64_t number);

  void TakeAcks(internal::LogTraffic& traffic);
  // Writes the echo, and returns the partitions whose log may go with it.
  using Partitions = absl::InlinedVector<PartitionId, 32>;
  Partitions TakeTraffic(internal::LogTraffic& traffic);
  // Returns the number for a message that has log. The next message waits for its echo, unless
  // `more` is set.
  uint64_t NumberMessage(bool more);

  // Queues a bulk message. It may be dropped if it is not sent within `lifetime`, since its sender
  // repeats it anyway.
  void Post(internal::Bulk bulk, Instant now, Duration lifetime);
  bool TakeBulk(internal::Bulk& bulk);

  // Whether the next message on `lane` must carry map `version`, which then counts as sent.
  bool NeedsMap(Lane lane, uint64_t version) {
    return link_->NeedsMap(version, sent_map_version_[Raw(lane)]);
  }
  // Queues again the map, the acknowledgements and the echo, which may have been lost. The caller
  // must rewind the logs.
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

  void MarkNews(Lane lane) { has_news_[Raw(lane)] = loop_has_news_ = true; }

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
