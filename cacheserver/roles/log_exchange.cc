#include "cacheserver/roles/log_exchange.h"

#include <algorithm>

#include "thermos/internal/peer.pb.h"

namespace thermos {

bool LogExchange::Compose(Link& link, size_t room, internal::LogTraffic& traffic) {
  // Acknowledgements that are held back leave when the link's tick next wakes its streams (R15).
  if (!memory_.Exhausted()) link.TakeAcks(traffic);
  const Link::Partitions partitions = link.TakeTraffic(traffic);
  size_t unserved = partitions.size();
  bool more = false;
  for (const PartitionId partition : partitions) {
    const size_t share = room / unserved--;  // So that a large value holds up no other partition.
    const Locked<Primary> primary = roles_.LockPrimary(partition);
    if (!primary) continue;
    for (const AssignmentKind kind : kAssignmentKinds) {
      const auto piece = primary->log().TakePiece(link.peer(), kind, std::min(share, room));
      if (!piece) continue;
      room -= piece->bytes.size();
      more |= piece->position + piece->bytes.size() < primary->log().end();
      internal::LogBatch& batch = *traffic.add_batches();
      batch.set_partition(Raw(partition));
      batch.set_epoch(Raw(primary->epoch()));
      batch.set_position(piece->position);
      batch.set_offset(traffic.pieces().size());
      batch.set_length(piece->bytes.size());
      traffic.mutable_pieces()->append(piece->bytes);
      batch.set_stable(piece->stable);
      batch.set_heir(kind == AssignmentKind::kHeir);
      if (primary->sync() == SyncMode::kFull) traffic.set_apply_first(true);
    }
  }
  if (traffic.batches_size() == 0) return traffic.acks_size() > 0 || traffic.echo() != 0;
  traffic.set_number(link.NumberMessage(more, roles_.resources().clock.Now()));
  return true;
}

void LogExchange::Receive(Link& link, const internal::LogTraffic& traffic) {
  const ClusterMap& shape = roles_.shape();
  for (const internal::LogAck& ack : traffic.acks()) {
    if (ack.partition() >= shape.partition_count()) continue;
    if (const auto primary = roles_.LockPrimary(PartitionId{ack.partition()}, Epoch{ack.epoch()})) {
      primary->log().OnAck(link.peer(), KindOf(ack.heir()), ack.position());
    }
  }
  if (traffic.batches_size() == 0) return;

  const std::string_view pieces = traffic.pieces();
  for (const internal::LogBatch& batch : traffic.batches()) {
    if (batch.partition() >= shape.partition_count() || batch.offset() > pieces.size()) continue;
    const PartitionId partition{batch.partition()};
    const AssignmentKind kind = KindOf(batch.heir());
    const Locked<Backup> backup = roles_.LockBackup(shape.GroupOf(partition), kind);
    Replica* const replica =
        backup ? backup->Follower(shape.MemberOf(partition), Epoch{batch.epoch()}) : nullptr;
    if (replica == nullptr) continue;  // An old epoch, or a role that this server has lost.
    replica->Trim(batch.stable());
    replica->Receive(batch.position(), pieces.substr(batch.offset(), batch.length()));
    if (traffic.apply_first()) replica->Apply(&backup->parity());
    if (replica->HasMuchToApply()) NoteGathered(partition, kind);
    link.QueueAck(partition, kind, replica->epoch(), replica->received());
  }
  link.QueueEcho(traffic.number());
}

void LogExchange::NoteGathered(PartitionId partition, AssignmentKind kind) {
  const std::lock_guard lock(mutex_);
  const std::pair replica(partition, kind);
  if (std::ranges::count(gathered_, replica) == 0) gathered_.push_back(replica);
  any_gathered_ = true;
}

void LogExchange::ApplyGathered() {
  if (!any_gathered_) return;
  Replicas gathered;
  {
    const std::lock_guard lock(mutex_);
    gathered.swap(gathered_);
    any_gathered_ = false;
  }
  for (const auto& [partition, kind] : gathered) {
    const Locked<Backup> backup = roles_.LockBackup(roles_.shape().GroupOf(partition), kind);
    Replica* const replica = backup ? backup->replica(roles_.shape().MemberOf(partition)) : nullptr;
    if (replica != nullptr) replica->Apply(&backup->parity());
  }
}

void LogExchange::Rewind(Link& link) {
  const std::shared_ptr<const View> view = roles_.view();
  for (const PartitionId partition : view->primaries) {
    if (const auto primary = roles_.LockPrimary(partition)) primary->log().Rewind(link.peer());
  }
  link.ReleaseLog();
}

}  // namespace thermos
