#include "cacheserver/roles/log_exchange.h"

#include <algorithm>

#include "thermos/internal/peer.pb.h"

namespace thermos {

bool LogExchange::Compose(Outbox& outbox, size_t room, internal::LogTraffic& traffic) {
  // Acknowledgements that are held back leave after the outbox's next tick (R15).
  if (!roles_.server().memory.Exhausted()) outbox.TakeAcks(traffic);
  const Outbox::Partitions partitions = outbox.TakeTraffic(traffic);
  size_t unserved = partitions.size();
  bool more = false;
  for (const PartitionId partition : partitions) {
    const size_t share = room / unserved--;  // So that a large value holds up no other partition.
    Primary* const primary = roles_.FindPrimary(partition);
    if (!primary) continue;
    for (const AssignmentKind kind : kAssignmentKinds) {
      const auto piece =
          primary->log().TakePiece(outbox.link().peer(), kind, std::min(share, room));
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
  traffic.set_number(outbox.NumberMessage(more));
  return true;
}

void LogExchange::Receive(Outbox& outbox, const internal::LogTraffic& traffic) {
  const ClusterMap& shape = roles_.shape();
  outbox.OnEcho(traffic.echo());
  for (const internal::LogAck& ack : traffic.acks()) {
    if (ack.partition() >= shape.partition_count()) continue;
    if (auto* const primary =
            roles_.FindPrimary(PartitionId{ack.partition()}, Epoch{ack.epoch()})) {
      primary->log().OnAck(outbox.link().peer(), KindOf(ack.heir()), ack.position());
    }
  }
  if (traffic.batches_size() == 0) return;

  const std::string_view pieces = traffic.pieces();
  for (const internal::LogBatch& batch : traffic.batches()) {
    if (batch.partition() >= shape.partition_count() || batch.offset() > pieces.size()) continue;
    const PartitionId partition{batch.partition()};
    const AssignmentKind kind = KindOf(batch.heir());
    Backup* const backup = roles_.FindBackup(shape.GroupOf(partition), kind);
    Replica* const replica =
        backup ? backup->Follower(shape.MemberOf(partition), Epoch{batch.epoch()}) : nullptr;
    if (replica == nullptr) continue;  // An old epoch, or a role that this server has lost.
    replica->Trim(batch.stable());
    replica->Receive(batch.position(), pieces.substr(batch.offset(), batch.length()));
    if (traffic.apply_first()) replica->Apply(&backup->parity());
    if (replica->HasMuchToApply()) gathered_.emplace_back(partition, kind);
    outbox.QueueAck(partition, kind, replica->epoch(), replica->received());
  }
  outbox.QueueEcho(traffic.number());
}

void LogExchange::ApplyGathered() {
  for (const auto& [partition, kind] : gathered_) {
    Backup* const backup = roles_.FindBackup(roles_.shape().GroupOf(partition), kind);
    Replica* const replica = backup ? backup->replica(roles_.shape().MemberOf(partition)) : nullptr;
    if (replica != nullptr) replica->Apply(&backup->parity());
  }
  gathered_.clear();
}

void LogExchange::Rewind(const Outbox& outbox) {
  for (const PartitionId partition : roles_.view().primaries) {
    if (Primary* const primary = roles_.FindPrimary(partition)) primary->log().Rewind(outbox);
  }
}

}  // namespace thermos
