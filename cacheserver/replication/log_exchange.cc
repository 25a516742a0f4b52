#include "cacheserver/replication/log_exchange.h"

#include <algorithm>

#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

// Calls `visit` for each batch that a replica here follows, under that backup's lock. The others
// are of an old epoch, or for a role that this server has lost.
template <typename Visit>
void ForEachFollowed(Roles& roles, const internal::LogTraffic& traffic, Visit visit) {
  for (const internal::LogBatch& batch : traffic.batches()) {
    const PartitionId partition{batch.partition()};
    if (Raw(partition) >= roles.shape().partition_count() ||
        batch.offset() > traffic.pieces().size()) {
      continue;
    }
    const Locked<Backup> backup =
        roles.LockBackup(roles.shape().GroupOf(partition), KindOf(batch.heir()));
    if (!backup) continue;
    Replica* const replica =
        backup->Follower(roles.shape().MemberOf(partition), Epoch{batch.epoch()});
    if (replica != nullptr) visit(batch, *backup, *replica);
  }
}

}  // namespace

bool LogExchange::Compose(Link& link, size_t room, internal::LogTraffic& traffic) {
  const Link::Partitions partitions = link.TakeTraffic(traffic);
  size_t unserved = partitions.size();
  bool more = false;
  for (const PartitionId partition : partitions) {
    const size_t share = room / unserved--;  // So that a large value holds up no other partition.
    const Locked<Primary> primary = roles_.LockPrimary(partition);
    if (!primary) continue;
    for (const SeatKind kind : kSeatKinds) {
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
      batch.set_heir(kind == SeatKind::kHeir);
      if (primary->sync() == SyncMode::kFull) traffic.set_apply_first(true);
    }
  }
  if (traffic.batches_size() == 0) return traffic.acks_size() > 0 || traffic.echo() != 0;
  traffic.set_number(link.NumberMessage(more, roles_.resources().clock.Now()));
  return true;
}

void LogExchange::Receive(Link& link, const internal::LogTraffic& traffic,
                          absl::FunctionRef<void()> send) {
  for (const internal::LogAck& ack : traffic.acks()) {
    if (ack.partition() >= roles_.shape().partition_count()) continue;
    if (const auto primary = roles_.LockPrimary(PartitionId{ack.partition()}, Epoch{ack.epoch()})) {
      primary->log().OnAck(link.peer(), KindOf(ack.heir()), ack.position());
    }
  }
  if (traffic.batches_size() == 0) return;

  const bool acknowledge = !memory_.Exhausted();
  const std::string_view pieces = traffic.pieces();
  bool worth_applying = false;
  ForEachFollowed(roles_, traffic, [&](const auto& batch, Backup& backup, Replica& replica) {
    replica.Trim(batch.stable());
    replica.Receive(batch.position(), pieces.substr(batch.offset(), batch.length()));
    if (traffic.apply_first()) replica.Apply(&backup.parity());
    worth_applying |= replica.HasMuchToApply();
    if (acknowledge) {
      link.QueueAck(PartitionId{batch.partition()}, KindOf(batch.heir()), replica.epoch(),
                    replica.received());
    }
  });
  if (!acknowledge) acks_withheld_ = true;
  link.QueueEcho(traffic.number());
  send();
  if (!worth_applying) return;
  ForEachFollowed(roles_, traffic, [](const auto& /*batch*/, Backup& backup, Replica& replica) {
    if (replica.HasMuchToApply()) replica.Apply(&backup.parity());
  });
}

void LogExchange::Rewind(Link& link) {
  const std::shared_ptr<const View> view = roles_.view();
  for (const PartitionId partition : view->primaries) {
    if (const auto primary = roles_.LockPrimary(partition)) primary->log().Rewind(link.peer());
  }
  link.ReleaseLog();
}

// They leave when the link's tick next wakes its streams.
void LogExchange::Tick() {
  if (memory_.Exhausted() || !acks_withheld_.exchange(false)) return;
  const std::shared_ptr<const View> view = roles_.view();
  for (const auto& [group, kind] : view->seats) {
    const Locked<Backup> backup = roles_.LockBackup(group, kind);
    for (uint32_t member = 0; backup && member < view->map->data_shards(); ++member) {
      const PartitionId partition = view->map->PartitionAt(group, MemberIndex{member});
      const PrimaryRole& primary = view->map->primary(partition);
      const Replica* const replica = backup->Follower(MemberIndex{member}, primary.epoch);
      Link* const link = view->FindLink(primary.server);
      if (replica != nullptr && link != nullptr) {
        link->QueueAck(partition, kind, primary.epoch, replica->received());
      }
    }
  }
}

}  // namespace thermos
