#include "cacheserver/recovery/takeover.h"

#include <algorithm>
#include <utility>

#include "cacheserver/partition/hidden_objects.h"

namespace thermos {
namespace {

bool IsCompleteBackup(const Group& group, ServerId server) {
  return std::ranges::any_of(group.backups, [server](const BackupRole& backup) {
    return backup.complete && backup.server == server;
  });
}

}  // namespace

Takeover::Takeover(Roles& roles, BulkMailbox& mailbox, const ClusterMap& map, PartitionId partition)
    : roles_(roles),
      mailbox_(mailbox),
      clock_(roles.resources().clock),
      partition_(partition),
      epoch_(map.primary(partition).epoch),
      handed_over_(map.primary(partition).handed_over) {
  if (!handed_over_ && !IsCompleteBackup(map.group(partition), roles.resources().self)) return;
  Backup* const backup = roles.FindBackup(map.GroupOf(partition), KindOf(handed_over_));
  if (!backup || backup->Follower(map.MemberOf(partition), epoch_) == nullptr) return;
  replica_ = backup->Release(map.MemberOf(partition));
  replica_->Apply(&backup->parity());
  own_replica_ = true;
  leases_end_ = replica_->leased_until();
}

bool Takeover::Advance(const ClusterMap& map) {
  const Group& group = map.group(partition_);
  if (!own_replica_) ChooseSalvageSource(group);
  const Instant now = clock_.Now();
  const bool ask = !asked_at_ || now - *asked_at_ > 2 * map.settings.heartbeat_interval();
  if (ask) asked_at_ = now;
  if (!replica_->filled()) {
    if (ask) AskForSalvage();
    return false;
  }

  bool has_longest_log = true;
  for (const BackupRole& backup : group.backups) {
    if (!backup.complete || backup.server == roles_.resources().self) continue;
    const auto end = ends_.find(backup.server);
    if (end != ends_.end() && end->second <= replica_->received()) continue;
    has_longest_log = false;
    if (ask) AskForTail(backup.server);
  }
  if (!has_longest_log || (!handed_over_ && now < leases_end_)) return false;
  if (!own_replica_) MarkForCheck(replica_->store());
  roles_.Install(partition_, epoch_, std::move(*replica_).TakeState(), ends_);
  return true;
}

void Takeover::ChooseSalvageSource(const Group& group) {
  const bool salvaged =
      replica_ && replica_->filled() && replica_->received() >= replica_->applied();
  if (salvaged || IsCompleteBackup(group, salvage_source_)) return;
  replica_ =
      std::make_unique<Replica>(roles_.resources(), roles_.shape().MemberOf(partition_), epoch_);
  salvage_cursor_ = 0;
  asked_at_.reset();
  const auto source = std::ranges::find_if(group.backups, &BackupRole::complete);
  if (source == group.backups.end()) {
    replica_->StartLog(0, 0);
  } else {
    salvage_source_ = source->server;
  }
}

void Takeover::AskForSalvage() {
  internal::Bulk bulk = BulkMailbox::About(partition_, epoch_);
  bulk.mutable_salvage_request()->set_cursor(salvage_cursor_);
  mailbox_.Send(salvage_source_, std::move(bulk));
}

void Takeover::OnSalvage(ServerId from, const internal::Salvage& salvage) {
  if (from != salvage_source_ || replica_->filled() || salvage.cursor() != salvage_cursor_) return;
  replica_->Receive(replica_->log().end(), salvage.bytes());
  replica_->Apply(nullptr);
  replica_->Trim(replica_->applied());
  salvage_cursor_ = salvage.next_cursor();
  if (salvage_cursor_ == 0) replica_->StartLog(salvage.log_start(), salvage.log_end());
  asked_at_.reset();
}

void Takeover::AskForTail(ServerId backup) {
  internal::Bulk bulk = BulkMailbox::About(partition_, epoch_);
  bulk.mutable_tail_request()->set_position(replica_->log().end());
  mailbox_.Send(backup, std::move(bulk));
}

// No primary wrote before it had heard from all complete backups, so their logs are prefixes of
// one another, and a piece from any of them fits.
void Takeover::OnTail(ServerId from, const internal::Tail& tail) {
  if (!replica_ || !replica_->filled()) return;
  ends_[from] = tail.end();
  leases_end_ = std::max(leases_end_, clock_.Now() + Duration(tail.wait_us()));
  const LogPosition before = replica_->log().end();
  replica_->Receive(tail.position(), tail.bytes());
  ApplyReceived();
  if (replica_->log().end() > before) asked_at_.reset();
}

void Takeover::ApplyReceived() {
  Backup* const backup = roles_.FindBackup(roles_.shape().GroupOf(partition_));
  // The role is this server's for as long as the epoch is. A later tenure has a replica of its own.
  const bool has_parity =
      own_replica_ && backup && backup->replica(roles_.shape().MemberOf(partition_)) == nullptr;
  replica_->Apply(has_parity ? &backup->parity() : nullptr);
}

}  // namespace thermos
