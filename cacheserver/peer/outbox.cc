#include "cacheserver/peer/outbox.h"

#include <algorithm>
#include <utility>

#include "thermos/internal/peer.pb.h"

namespace thermos {

struct Outbox::Posted {
  internal::Bulk bulk;
  Instant expires_at;
};

Outbox::Outbox(std::shared_ptr<Link> link, bool& loop_has_news)
    : link_(std::move(link)), loop_has_news_(loop_has_news) {}

Outbox::~Outbox() = default;

void Outbox::Tick() {
  awaiting_echo_ = false;
  MarkNews(Lane::kLog);
}

void Outbox::QueueLog(PartitionId partition) {
  queued_logs_.push_back(partition);
  if (!awaiting_echo_) MarkNews(Lane::kLog);
}

void Outbox::QueueAck(PartitionId partition, AssignmentKind kind, Epoch epoch,
                      LogPosition position) {
  const auto key_of = [](const Ack& ack) { return std::pair(ack.partition, ack.kind); };
  auto ack = std::ranges::lower_bound(acks_, std::pair(partition, kind), {}, key_of);
  if (ack == acks_.end() || key_of(*ack) != std::pair(partition, kind)) ack = acks_.emplace(ack);
  *ack = {partition, kind, epoch, position, true};
}

void Outbox::QueueEcho(uint64_t number) {
  echo_ = number;
  echo_queued_ = true;
  MarkNews(Lane::kLog);
}

void Outbox::OnEcho(uint64_t number) {
  if (!awaiting_echo_ || number != last_number_) return;
  awaiting_echo_ = false;
  if (!queued_logs_.empty()) MarkNews(Lane::kLog);
}

void Outbox::TakeAcks(internal::LogTraffic& traffic) {
  for (Ack& ack : acks_) {
    if (!std::exchange(ack.queued, false)) continue;
    internal::LogAck& out = *traffic.add_acks();
    out.set_partition(Raw(ack.partition));
    out.set_heir(ack.kind == AssignmentKind::kHeir);
    out.set_epoch(Raw(ack.epoch));
    out.set_position(ack.position);
  }
}

Outbox::Partitions Outbox::TakeTraffic(internal::LogTraffic& traffic) {
  if (std::exchange(echo_queued_, false)) traffic.set_echo(echo_);
  if (awaiting_echo_) return {};
  // In a swap the peer follows a log twice, as backup and as heir. A log that does not fit into a
  // message is queued again for both, so without this the duplicates would double with every
  // message.
  std::ranges::sort(queued_logs_);
  queued_logs_.erase(std::ranges::unique(queued_logs_).begin(), queued_logs_.end());
  return std::exchange(queued_logs_, {});
}

uint64_t Outbox::NumberMessage(bool more) {
  awaiting_echo_ = !more;
  return ++last_number_;
}

void Outbox::Post(internal::Bulk bulk, Instant now, Duration lifetime) {
  std::erase_if(posted_, [now](const Posted& posted) { return posted.expires_at < now; });
  posted_.push_back({std::move(bulk), now + lifetime});
  MarkNews(Lane::kBulk);
}

bool Outbox::TakeBulk(internal::Bulk& bulk) {
  if (posted_.empty()) return false;
  bulk = std::move(posted_.front().bulk);
  posted_.erase(posted_.begin());
  return true;
}

void Outbox::OnStreamBroken(Lane lane) {
  sent_map_version_[Raw(lane)] = 0;
  if (lane != Lane::kLog) return;
  for (Ack& ack : acks_) ack.queued = true;
  echo_queued_ = true;
  Tick();
}

}  // namespace thermos
